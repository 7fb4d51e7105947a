"""Losses, the solver, tuning and covariances: arrays in, arrays out."""
