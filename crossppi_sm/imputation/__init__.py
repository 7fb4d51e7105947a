"""Folds, learners and cross-fitting."""
