"""From a point prediction to a distribution of the outcome, for quantiles.

Any function of the prediction keeps inference valid, so this model only has to be useful.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...normal_scores import NormalScores, looks_normal

_LEAST_NOISE = 0.02


@dataclass(frozen=True)
class Smoother:
    """A Gaussian copula: P(Y <= t | f) = Phi((threshold(t) - centre(f)) / noise)."""

    threshold: NormalScores
    prediction_scores: NormalScores
    intercept: float
    slope: float
    noise: float

    @classmethod
    def fit(cls, outcome: Array, draws: Array) -> Smoother:
        """From the labels and their out-of-fold predictions, of shape (draws, rows)."""
        y, f = np.tile(outcome, len(draws)), draws.ravel()
        if looks_normal(outcome) and looks_normal(draws[0]):
            threshold = outcome_scores = NormalScores.linear(y)
            prediction_scores = NormalScores.linear(f)
        else:
            threshold, outcome_scores = NormalScores.of_ranks(y, 1.0), NormalScores.of_ranks(y)
            prediction_scores = NormalScores.of_ranks(f)
        y, f = outcome_scores(y), prediction_scores(f)
        slope = max(np.mean((f - f.mean()) * y) / (f.var() or 1.0), 0.0)
        noise = max(np.std(y - slope * f), _LEAST_NOISE)
        return cls(threshold, prediction_scores, y.mean() - slope * f.mean(), slope, noise)

    def centre(self, predictions: Array) -> Array:
        return np.clip(self.intercept + self.slope * self.prediction_scores(predictions), -5, 5)

    def rounded_centre(self, predictions: Array) -> Array:
        """Rounded far below the noise, so that any number of rows reduces to a histogram."""
        step = self.noise / 8
        return np.round(self.centre(predictions) / step) * step
