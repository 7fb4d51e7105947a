"""Quantiles and quantile regression, whose loss has a kink."""
