"""The terms of the estimating equation, by row and by independent unit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Array
from .objective import Scorer


def sum_by(group: Array, values: Array, n_groups: int) -> Array:
    """Row sums of `values` within groups numbered from 0."""
    if n_groups == 1:
        return values.sum(axis=0, keepdims=True)
    n = len(group)
    return sparse.csc_array((np.ones(n), group, np.arange(n + 1)), (n_groups, n)) @ values


class StandInScores(NamedTuple):
    """psi_f of the labeled rows under a, and under b; and a function that gives the others'."""

    correcting: Array
    own: Array
    of_others: Scorer


@dataclass(frozen=True)
class Scores:
    """Influences `observed + c * imputed`, centred and scaled so that squares add to a variance.

    There is a row for each labeled unit, then one for each stratum that stands for the mean of
    its unlabeled units; `scatter` holds their spread about that mean. The gradient of the
    debiased loss is `gradient + c * drift`.
    """

    observed: Array
    imputed: Array
    scatter: Array
    gradient: Array
    drift: Array

    def influence(self, c: float | Array) -> Array:
        return self.observed + c * self.imputed

    def variance(self, c: float | Array) -> Array:
        influence = self.influence(c)
        return influence.T @ influence + np.outer(c, c) * self.scatter

    def column(self, j: int) -> Scores:
        keep = slice(j, j + 1)
        return Scores(
            self.observed[:, keep],
            self.imputed[:, keep],
            self.scatter[keep, keep],
            self.gradient[keep],
            self.drift[keep],
        )
