"""Tries a method on rows whose labels are all known."""
