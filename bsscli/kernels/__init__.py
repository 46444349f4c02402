"""Compiled inner loops, their memory layout, and threads. Each is tested against plain NumPy."""
