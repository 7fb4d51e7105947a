"""Each row's expected squared influence on each coefficient, which is all that a choice needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Array
from ..estimation.objective import row_scores
from ..estimation.solver import positive_inverse
from .plausible_labels import PlausibleLabels, Scenario
from .pool import Pool


@dataclass(frozen=True)
class Influence:
    """With labeling probabilities pi, a coefficient's variance is about

        sum_rows q (1 / pi - 1)  +  its variance with every row labeled

    where q = E[(b h'(psi_y - c psi_f))^2] is `squared`, b is the row's share of the weights and h
    is the coefficient's row of H^-1. So pi in proportion to sqrt(q) is best (Zrnic and Candès,
    "Active Statistical Inference", 2024).
    """

    squared: Array  # (rows, coefficients)
    fully_labeled: Array

    @classmethod
    def of(cls, pool: Pool, labels: PlausibleLabels, earlier: Array) -> Influence:
        x, weight, m = pool.design.x, pool.weight, range(labels.curvature.shape[1])
        hessian = np.block([[(x.T * weight * labels.curvature[:, j, k]) @ x for k in m] for j in m])
        bread = np.kron(np.eye(len(m)), pool.design.basis) @ positive_inverse(hessian)

        def influence(gradient: Array, rows: Array | slice = slice(None)) -> Array:
            return row_scores(gradient, x[rows]) @ bread.T

        parts = (p[:, None] * gradient for p, gradient in labels.scenarios)
        mean = sum(parts, np.zeros(labels.imputed.shape))
        spread = np.zeros((len(x), len(bread)))
        for probability, gradient in _deviations(labels.scenarios, mean):
            spread += probability[:, None] * influence(gradient) ** 2
        # The estimator divides by the sum of its weights, which centres the influences.
        expected, residual = influence(mean), influence(mean - labels.imputed)
        squared = (spread + (residual - weight @ residual) ** 2) * weight[:, None] ** 2
        expected -= weight @ expected
        fully_labeled = weight**2 @ (spread + expected**2)

        if pool.cluster is not None and labels.observed is not None:
            rows = pool.is_labeled
            expected[rows] += influence(labels.observed - mean[rows], rows) / earlier[rows, None]
            fully_labeled += _within_clusters(expected * weight[:, None], pool)
        return cls(squared, fully_labeled)

    def score(self, coefficients: list[int]) -> Array:
        """The best for the sum of these variances, each relative to that from random labels."""
        squared = self.squared[:, coefficients]
        return np.sqrt(squared @ (1 / np.maximum(squared.sum(axis=0), 1e-300)))

    def standard_errors(self, probability: Array) -> Array:
        return np.sqrt((1 / probability - 1) @ self.squared + self.fully_labeled)


def _deviations(scenarios: list[Scenario], mean: Array) -> list[Scenario]:
    """Terms whose squares add up to the variance. Two values need only one."""
    if len(scenarios) == 2:
        (p, first), (q, second) = scenarios
        return [Scenario(p * q, first - second)]
    return [Scenario(p, gradient - mean) for p, gradient in scenarios]


def _within_clusters(influence: Array, pool: Pool) -> Array:
    """What the products of different rows of one cluster add to the variance."""
    totals = pd.DataFrame(influence).groupby(pool.cluster).sum()
    if pool.stratum is not None:
        by_stratum = totals.groupby(pd.Series(pool.stratum).groupby(pool.cluster).first())
        sizes = by_stratum.transform("count")
        totals = (totals - by_stratum.transform("mean")) * np.sqrt(sizes / (sizes - 1).clip(1))
    return np.maximum((totals.to_numpy() ** 2).sum(axis=0) - (influence**2).sum(axis=0), 0)
