"""The solver: Newton's method on the weighted score and information, with step halving.

For a GLM this is IRLS without the working response, which does not exist at lambda = 1,
where a labeled row has a score but no weight.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..._typing import Array
from .objective import Evaluation

# "flat": the loss has stopped falling but the coefficients drift on, as under separation.
Status = Literal["converged", "flat", "not a minimum", "failed"]

_MOST_STEPS = 200
_MOST_HALVINGS = 40
_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Solution:
    theta: Array
    hessian: Array
    status: Status
    last_step: Array


def positive_inverse(hessian: Array) -> Array:
    """The inverse after making every curvature positive, so that a step always descends."""
    values, vectors = np.linalg.eigh(hessian)
    values = np.abs(values)
    return (vectors / np.maximum(values, 1e-13 * values.max() + 1e-100)) @ vectors.T


def is_finite(point: Evaluation) -> bool:
    return all(np.isfinite(part).all() for part in point)


def minimise(
    evaluate: Callable[[Array], Evaluation], starts: list[Array], spread: float
) -> Solution | None:
    """Minimise from the first start at which the loss exists; None if there is no such start.

    The design is whitened, so a step's length compares with `spread`, a typical change in the
    linear predictor, whatever the units of the covariates.
    """
    for theta in starts:
        if np.isfinite(theta).all() and is_finite(point := evaluate(theta)):
            return _descend(evaluate, theta, point, spread)
    return None


def _descend(
    evaluate: Callable[[Array], Evaluation], theta: Array, point: Evaluation, spread: float
) -> Solution:
    start, negligible = theta, 1e-11 * point.magnitude
    reach, idle_steps = 10 * spread, 0
    for _ in range(_MOST_STEPS):
        step = -positive_inverse(point.hessian) @ point.gradient
        length = np.linalg.norm(step)
        if length <= _TOLERANCE * spread + 1e-13 * np.linalg.norm(theta):
            return Solution(theta + step, point.hessian, _kind_of_stop(point.hessian), step)

        idle = -point.gradient @ step <= negligible
        idle_steps = idle_steps + 1 if idle else 0
        settled = length <= 1e-4 * spread
        if idle_steps > 3:
            return Solution(theta, point.hessian, "converged" if settled else "flat", step)

        if length > reach:
            step, reach = step * reach / length, 4 * reach
        for _ in range(_MOST_HALVINGS):
            trial = evaluate(theta + step)
            if is_finite(trial) and trial.value <= point.value + (negligible if idle else 0):
                break
            step, reach = step / 2, 10 * spread
        else:
            return Solution(theta, point.hessian, "converged" if settled else "failed", step)
        theta, point = theta + step, trial
        if np.linalg.norm(theta - start) > 1e8 * spread:
            break
    return Solution(theta, point.hessian, "failed", step)


def _kind_of_stop(hessian: Array) -> Status:
    values = np.linalg.eigvalsh(hessian)
    if values[0] < -1e-10 * np.abs(values).max():
        return "not a minimum"
    return "converged" if values[0] > 1e-13 * values[-1] else "flat"
