"""Scoring estimates against references. Knows no files."""
