"""A monotone transform that makes a skewed outcome look normal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ._typing import Array

_KNOT_LEVELS = special.ndtr(np.linspace(-3, 3, 19))
_CLEARLY_NOT_NORMAL = 20.0  # a Jarque-Bera statistic


def looks_normal(values: Array) -> bool:
    z = (values - values.mean()) / (values.std() or 1.0)
    statistic = len(z) * (np.mean(z**3) ** 2 / 6 + (np.mean(z**4) - 3) ** 2 / 24)
    return bool(statistic < _CLEARLY_NOT_NORMAL)


@dataclass(frozen=True)
class NormalScores:
    """A rising, piecewise-linear map under which a sample looks standard normal."""

    knots: Array
    scores: Array

    @classmethod
    def linear(cls, values: Array) -> NormalScores:
        return cls(values.mean() + np.array([-1, 1]) * (values.std() or 1.0), np.array([-1.0, 1.0]))

    @classmethod
    def of_ranks(cls, values: Array, ties: float = 0.5) -> NormalScores:
        """Tied values get the rank that lies `ties` of the way through them."""
        ordered = np.sort(values)
        knots = np.unique(ordered[np.round(_KNOT_LEVELS * (len(values) - 1)).astype(int)])
        # Values that differ only by rounding would make a segment absurdly steep.
        knots = knots[np.append(True, np.diff(knots) > 1e-9 * np.ptp(knots))]
        if len(knots) < 2:
            return cls.linear(values)
        first, last = np.searchsorted(ordered, knots) + 1, np.searchsorted(ordered, knots, "right")
        return cls(knots, special.ndtri((first + ties * (last - first)) / (len(values) + 1)))

    def __call__(self, values: Array) -> Array:
        segment = np.clip(np.searchsorted(self.knots, values) - 1, 0, len(self.knots) - 2)
        slopes = np.diff(self.scores) / np.diff(self.knots)
        return self.scores[segment] + slopes[segment] * (values - self.knots[segment])

    def inverse(self) -> NormalScores:
        return NormalScores(self.scores, self.knots)
