"""Our own ceiling: unseen, gross and hidden errors never cost more than the predictions saved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ..equation.objective import Objective
from .expansion import Expansion, covariance_of_sum
from .matrices import common_axes, excess_over
from .units import Units


def under_ceiling(
    ours: Expansion, alone: Expansion, objective: Objective, units: Units
) -> Expansion:
    """With `unseen` cut wherever it would take the variance above the labeled-only fit's."""
    if not ours.unseen.any():
        return ours
    total = covariance_of_sum([np.eye(len(ours.theta))], [ours])
    convert = np.linalg.solve(ours.bread, alone.bread)
    ceiling = covariance_of_sum([convert], [alone])
    # The labeled-only fit is as blind as ours to errors in the heavy rows.
    by_kish = convert @ _kish_variance(objective, units, alone.theta) @ convert.T
    ceiling += excess_over(by_kish, ceiling)

    # Along each axis, the total is `shares` and the ceiling is 1 - `shares`.
    shares, axes, restore = common_axes(total, ceiling)
    unseen = np.maximum(np.sum(axes * (ours.unseen @ axes), axis=0), 1e-300)
    kept = np.clip(1 - (2 * shares - 1) / unseen, 0, 1)
    cut = (restore * np.sqrt(kept)) @ axes.T
    return replace(ours, unseen=cut @ ours.unseen @ cut.T)


def _kish_variance(objective: Objective, units: Units, theta: Array) -> Array:
    """That of the labeled-only score, if a row's score were unrelated to its weight."""
    share, scores = objective.sample.labeled.share, objective.observed_scores(theta)
    weight = share * units.finite_correction
    return (weight @ weight) * (scores.T * share) @ scores
