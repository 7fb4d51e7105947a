"""How large the error of a whole cluster can be, to judge by the most extreme clusters.

An error is a score at the labels less c times a score at the predictions. The second is known
in every cluster, so a classifier that runs wild in an unlabeled one does not go unnoticed.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..equation.objective import Objective
from ..equation.scores import sum_by
from .matrices import common_axes
from .unit_scores import unlabeled_cluster_sums, weighted_scores
from .units import Units

_EXTREME = 3  # of the labeled clusters, and as large a share of all the clusters


class ErrorLimits(NamedTuple):
    """The furthest that each labeled cluster's error can move the score, along some axes."""

    axes: Array
    restore: Array
    limits: Array  # (labeled clusters, axes)
    n_rows: Array

    def applied_to(self, effect: Array) -> Array:
        """One row can always be wrong, however alike the clusters are."""
        along = effect @ self.axes
        limits = np.maximum(self.limits, np.abs(along) / self.n_rows[:, None])
        return np.clip(along, -limits, limits) @ self.restore.T


def error_limits(
    objective: Objective, units: Units, theta: Array, c: float, all_wrong: Array
) -> ErrorLimits:
    """`all_wrong` is the score's variance if every labeled cluster erred throughout."""
    labeled, unit, n = objective.sample.labeled, units.of_labeled_row, units.n_labeled
    imputed, weight = _imputed_totals(objective, units, theta)
    scores, share = objective.observed_scores(theta), labeled.share
    # These take a cluster's total, over all its rows, to the sum over its labeled ones.
    scale, corrected = (
        (np.bincount(unit, each) / weight[:n])[:, None]
        for each in (share, share * units.finite_correction)
    )
    observed = sum_by(unit, share[:, None] * (scores - share @ scores), n)
    # Few labeled clusters span few axes, and would leave the choice of the others to rounding.
    scatter = observed.T @ observed + np.sum(scale**2) * imputed.T @ imputed / len(imputed)
    _, axes, restore = common_axes(scatter, all_wrong)
    of_labels = _extreme(observed @ axes / scale, _EXTREME)
    of_predictions = _extreme(imputed @ axes, math.ceil(_EXTREME * len(imputed) / n))
    limits = corrected * (of_labels + c * of_predictions)
    return ErrorLimits(axes, restore, limits, np.bincount(unit))


def _imputed_totals(objective: Objective, units: Units, theta: Array) -> tuple[Array, Array]:
    """Every cluster's centred sum of psi_f, and its weight."""
    sample, scorer = objective.sample, objective.imputed_scorer(theta)
    sums = unlabeled_cluster_sums(sample.unlabeled, units, scorer, len(theta) + 1)
    sums += sum_by(units.of_labeled_row, weighted_scores(scorer, sample.labeled.rows), len(sums))
    totals, weight = sums[:, :-1], sums[:, -1]
    return totals - np.outer(weight, totals.sum(axis=0) / weight.sum()), weight


def _extreme(values: Array, count: int) -> Array:
    """The root mean square of the largest `count` in each column."""
    return np.sqrt(np.sort(values**2, axis=0)[-count:].mean(axis=0))
