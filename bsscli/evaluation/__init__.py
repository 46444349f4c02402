"""Scoring estimates against references: arrays, files and corpora."""
