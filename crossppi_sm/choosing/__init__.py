"""Chooses which rows to label."""
