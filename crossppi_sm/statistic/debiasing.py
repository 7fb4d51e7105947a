"""Weighs the stand-ins for each value of the statistic, and finds the variance at that weight.

    estimate = theta(labeled) - c [gamma(labeled) - gamma(all)]

Here theta is the statistic on labels, gamma is the same on stand-ins, and the bracket is the
drift. It has mean zero whatever the predictions are, so c changes only the variance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..estimation.variance.inference import Inference
from .variance_parts import VarianceParts

_CHANCE_SQUARED = 2.0  # a gain within 1.4 standard errors of none is taken for none


class Weighting(NamedTuple):
    """`c` for each value, and what it would be without each bundle."""

    c: Array
    without: Array

    @classmethod
    def fixed(cls, c: Array) -> Weighting:
        return cls(c, c[None])

    @classmethod
    def tuned(cls, parts: VarianceParts) -> Weighting:
        """The slope of least variance, shrunk by how uncertain it is, and kept within 0 and 1."""
        y, x = parts.observed, parts.correcting
        products, squares = (x * y).sum(axis=0), (x**2).sum(axis=0)
        slope = ratio(products, squares)
        noise = ((x * (y - slope * x)) ** 2).sum(axis=0)
        kept = np.maximum(1 - _CHANCE_SQUARED * ratio(noise, products**2), 0)
        rest = np.where(x**2 < (1 - 1e-9) * squares, squares - x**2, 0)
        without = ratio(products - x * y, rest)
        return cls(np.clip(kept * slope, 0, 1), np.clip(kept * without, 0, 1))


class Terms(NamedTuple):
    """Arrays with a row for each bundle. The covariance is the sum of their cross-products."""

    arrays: list[Array]

    @classmethod
    def of(cls, parts: VarianceParts, weighting: Weighting, drift: Array) -> Terms:
        """The jackknife's: no bundle is judged at a weight that it helped to choose."""
        errors = parts.observed - weighting.without * parts.correcting
        pulls = np.broadcast_to((weighting.without - weighting.c) * drift, errors.shape)
        return cls([errors, parts.sampled, pulls])

    @property
    def cov(self) -> Array:
        stacked = np.vstack(self.arrays)
        return stacked.T @ stacked

    @property
    def squares(self) -> Array:
        return np.sum([array**2 for array in self.arrays], axis=0)


def with_small_samples(params: Array, terms: Terms, unseen: Array, most_df: float) -> Inference:
    """With the covariance of `unseen` errors, and degrees of freedom."""
    df = _degrees_of_freedom(terms.squares, np.diag(unseen), most_df)
    return Inference(params, terms.cov + unseen, df)


def _degrees_of_freedom(squares: Array, added: Array, most: float) -> Array:
    """Satterthwaite's, from how unequally the bundles share the variance.

    As for a model's independent rows, they become 2 df - 1: the upward bias of resampling pays
    for half of what t adds.
    """
    shares = ratio(squares, squares.sum(axis=0) + added)
    noise = len(shares) * shares.var(axis=0)
    return np.clip(2 * 2 / np.maximum(noise, 1e-12) - 1, 1, most)


def ratio(above: Array, below: Array) -> Array:
    """0 where `below` is."""
    above, below = np.broadcast_arrays(above, below)
    return np.divide(above, below, out=np.zeros(above.shape), where=below > 0)
