"""Folds and cross-fitting."""
