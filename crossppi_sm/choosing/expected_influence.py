"""Each row's expected squared influence on each coefficient, which is all that a choice needs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..estimation.equation.solver import positive_inverse
from ..tables.combined_keys import combined_keys
from .pool import Pool

_LABELS_FOR_CURVATURE = 5  # a coefficient, at which a row's own curvature gets half the weight


class Moments(NamedTuple):
    """Of H^-1 psi, given what is known of a row before its label: (rows, coefficients).

    `mean` and `variance` are those of H^-1 psi_y, and `imputed` is c H^-1 psi_f. `observed` holds
    the labeled rows' actual H^-1 psi_y; without it, the scale is arbitrary.
    """

    mean: Array
    variance: Array
    imputed: Array
    observed: Array | None = None


@dataclass(frozen=True)
class Influence:
    """With labeling probabilities pi, a coefficient's variance is about

        sum_rows q (1 / pi - 1)  +  its variance with every row labeled

    where q = E[(b H^-1 (psi_y - c psi_f))^2] is `squared`, and b is the row's share of the
    weights. So pi in proportion to sqrt(q) is best (Zrnic and Candès, "Active Statistical
    Inference", 2024).
    """

    squared: Array  # (rows, coefficients)
    fully_labeled: Array

    @classmethod
    def of(cls, pool: Pool, moments: Moments, earlier: Array) -> Influence:
        weight, (mean, variance, imputed, observed) = pool.weight, moments
        # The estimator divides by the sum of its weights, which centres the influences.
        squared, centre = mean - imputed, weight @ mean
        squared -= weight @ squared
        np.square(squared, out=squared)
        squared += variance
        squared *= weight[:, None] ** 2
        if pool.model.options.population == "finite":
            return cls(squared, np.zeros(len(centre)))
        expected = mean - centre
        fully_labeled = weight**2 @ variance + weight**2 @ expected**2
        if pool.cluster is not None and observed is not None:
            rows = pool.is_labeled
            expected[rows] += (observed - mean[rows]) / earlier[rows, None]
            fully_labeled += _within_clusters(expected * weight[:, None], pool)
        return cls(squared, fully_labeled)

    def score(self, coefficients: list[int]) -> Array:
        """The best for the sum of these variances, each relative to that from random labels."""
        squared = self.squared[:, coefficients]
        return np.sqrt(squared @ (1 / np.maximum(squared.sum(axis=0), 1e-300)))

    def standard_errors(self, probability: Array) -> Array:
        return np.sqrt((1 / probability - 1) @ self.squared + self.fully_labeled)


def inverse_hessian(
    x: Array, weight: Array, curvature: Array, basis: Array, n_labels: int
) -> Array:
    """H^-1, from whitened scores to the user's coefficients.

    Each row's `curvature` (equations by equations) is drawn toward the mean, since a small pilot
    can put a cell's probability near 0 or 1.
    """
    m = range(curvature.shape[1])
    own = n_labels / (n_labels + _LABELS_FOR_CURVATURE * len(basis) * len(m)) if n_labels else 1
    curvature = own * curvature + (1 - own) * curvature.mean(axis=0)
    hessian = np.block([[(x.T * (weight * curvature[:, j, k])) @ x for k in m] for j in m])
    return np.kron(np.eye(len(m)), basis) @ positive_inverse(hessian)


def finite(values: Array) -> Array:
    """Under a link with a limited range, the pilot's fit can be impossible for some rows."""
    valid = np.isfinite(values)
    return values if valid.all() else np.where(valid, values, np.sqrt(np.mean(values[valid] ** 2)))


def _within_clusters(influence: Array, pool: Pool) -> Array:
    """What the products of different rows of one cluster, of either way, add to the variance."""
    assert pool.cluster is not None
    first = _products(influence, pool.cluster, pool.stratum)
    if pool.crossed_cluster is None:
        return first
    cells = combined_keys(pool.cluster, pool.crossed_cluster)
    second, both = (_products(influence, keys, None) for keys in (pool.crossed_cluster, cells))
    return np.max([first + second - both, first, second], axis=0)


def _products(influence: Array, cluster: Array, stratum: Array | None) -> Array:
    totals = pd.DataFrame(influence).groupby(cluster).sum()
    if stratum is not None:
        by_stratum = totals.groupby(pd.Series(stratum).groupby(cluster).first())
        sizes = by_stratum.transform("count")
        totals = (totals - by_stratum.transform("mean")) * np.sqrt(sizes / (sizes - 1).clip(1))
    return np.maximum((totals.to_numpy() ** 2).sum(axis=0) - (influence**2).sum(axis=0), 0)
