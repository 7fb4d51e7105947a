"""An allowance for wild predictions that fell on unlabeled rows only. It is our own."""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from ..equation.objective import Objective
from ..equation.sample import SampleRows
from .matrices import excess_over
from .units import Units

_CHANCE_RATIO = 1.5  # of two samples' variances


def gross_error_variance(objective: Objective, units: Units, theta: Array) -> Array:
    """What to add to the score's variance at c = 1.

    Wild values show in the unlabeled rows, as imputed scores far more spread than the labeled
    rows'. A forecast of an outcome has none: its tail is the matter of `hard_rows`.
    """
    sample, labeled = objective.sample, objective.sample.labeled
    if labeled.rows.knows_x and not sample.is_read:
        return np.zeros((len(theta), len(theta)))
    score = objective.imputed_scorer(theta)

    def moment(rows: SampleRows, weight: Array | None = None) -> Array:
        scores = score(rows)
        return (scores.T * (rows.weight if weight is None else weight)) @ scores

    seen = moment(labeled.rows, labeled.share)
    everywhere = sum(sample.unlabeled.map(moment), moment(labeled.rows)) / sample.total_weight
    weight = labeled.share * units.finite_correction
    return (weight @ weight) * excess_over(everywhere, _CHANCE_RATIO * seen)
