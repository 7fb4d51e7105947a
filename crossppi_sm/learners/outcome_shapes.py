"""How the default learner treats each shape of outcome."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from .._typing import Array
from .ridge import RidgeFit

_LOG_SHIFT = 0.25  # added, as a share of the mean, before the log of a skewed outcome


@dataclass(frozen=True)
class Shape:
    """A roughly symmetric number. The models see (y - origin) / unit, in single precision."""

    origin: float = 0.0
    unit: float = 1.0
    objective: ClassVar[dict[str, str | float]] = {"objective": "l2"}
    limits: ClassVar[tuple[float, float]] = (-np.inf, np.inf)

    def from_trees(self, scores: Array) -> Array:
        return scores

    def to_curve(self, target: Array) -> Array:
        """The scale on which the additive ridge works."""
        return target

    def from_curve(self, scores: Array) -> Array:
        return scores

    def calibrated(self, curve: RidgeFit, target: Array, weight: Array) -> Shape:
        """The shape whose `from_curve` is unbiased for the ridge's leave-one-out predictions."""
        return self


@dataclass(frozen=True)
class Skewed(Shape):
    factor: float = 1.0
    highest_log: float = np.inf
    objective: ClassVar = {"objective": "tweedie", "tweedie_variance_power": 1.5}

    def from_trees(self, scores: Array) -> Array:
        return np.exp(scores)

    def to_curve(self, target: Array) -> Array:
        return np.log(target + _LOG_SHIFT)

    def from_curve(self, scores: Array) -> Array:
        return self.factor * np.exp(np.minimum(scores, self.highest_log)) - _LOG_SHIFT

    def calibrated(self, curve: RidgeFit, target: Array, weight: Array) -> Shape:
        weight, highest = weight[curve.scored], np.log(target.max() + _LOG_SHIFT)
        fitted = weight @ np.exp(np.minimum(curve.left_out[:, 0], highest))
        factor = weight @ (target[curve.scored, 0] + _LOG_SHIFT) / fitted
        return replace(self, factor=factor, highest_log=highest)


@dataclass(frozen=True)
class Binary(Shape):
    intercept: float = 0.0
    slope: float = 1.0
    objective: ClassVar = {"objective": "cross_entropy"}
    limits = (0, 1)

    def from_trees(self, scores: Array) -> Array:
        return special.expit(scores)

    def from_curve(self, scores: Array) -> Array:
        return special.expit(self.intercept + self.slope * scores)

    def calibrated(self, curve: RidgeFit, target: Array, weight: Array) -> Shape:
        y, weight = target[curve.scored, 0], weight[curve.scored]
        rate = np.average(target[:, 0], weights=weight if len(y) == len(target) else None)
        x = np.column_stack([np.ones(len(y)), curve.left_out[:, 0] - rate])
        beta = np.array([special.logit(rate), 0.0])
        for _ in range(8):  # a logistic regression, lightly penalised in case it separates
            p = special.expit(x @ beta)
            hessian = (x.T * (weight * p * (1 - p))) @ x + 0.01 * np.eye(2)
            beta += np.linalg.solve(hessian, x.T @ (weight * (y - p)) - [0, 0.01 * beta[1]])
        slope = max(beta[1], 0.0)
        level = beta[0] if slope else special.logit(rate)
        return replace(self, intercept=level - slope * rate, slope=slope)


class Classes(Shape):
    objective: ClassVar = {"objective": "multiclass"}
    limits = (0, 1)

    def from_trees(self, scores: Array) -> Array:
        return special.softmax(scores, axis=1)


def shape_of(y: Array, weight: Array) -> Shape:
    if y.shape[1] > 1:
        return Classes()
    y = y[:, 0]
    low, high, mean = y.min(), y.max(), float(np.average(y, weights=weight))
    if low == high:
        return Shape(low)
    if np.isin(y, (low, high)).all():
        return Binary(low, high - low)
    spread = np.sqrt(np.average((y - mean) ** 2, weights=weight))
    skewness = np.average(((y - mean) / spread) ** 3, weights=weight)
    if abs(skewness) <= 1:
        return Shape(mean, spread)
    # Effects on a skewed outcome tend to multiply, measured from the end without the tail.
    origin = low if skewness > 0 else high
    return Skewed(origin, mean - origin)
