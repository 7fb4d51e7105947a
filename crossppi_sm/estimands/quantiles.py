"""Quantiles, and quantile regression."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from ..design.outcome import Outcome
from ..estimation.equation.row_losses import RowLoss, SmoothCheckLoss
from ..estimation.equation.sample import Sample
from ..estimation.estimator import Estimate
from ..estimation.quantiles.inverted_test import estimate_quantiles
from ..estimation.quantiles.quantreg import estimate_quantreg
from ..estimation.variance.labeled_influence import LabeledInfluence
from ..learners.task import Task
from ..options import CovType, Lambda
from .estimand import Estimand


@dataclass
class Quantiles(Estimand):
    kind = "quantile"
    levels: Array
    smooth: bool

    @property
    def description(self) -> str:
        return "Quantile" + (", smoothed" if self.smooth else "")

    def task(self, outcome: Outcome, n_columns: int) -> Task:
        return Task("rank", False, offset="adds")

    def estimate(
        self, sample: Sample, outcome: Outcome, lam: Lambda, cov_type: CovType
    ) -> Estimate:
        return estimate_quantiles(sample, self.levels, lam, cov_type, self.smooth)

    def naive(self, sample: Sample, outcome: Outcome) -> Estimate:
        return Estimand.naive(replace(self, smooth=False), sample, outcome)

    def influence(self, sample: Sample, outcome: Outcome, params: Array) -> LabeledInfluence:
        labeled = sample.labeled
        fits = [
            (_check_loss(q, labeled.outcome - labeled.rows.index(theta)), theta)
            for q, theta in zip(self.levels, sample.whitened(params), strict=True)
        ]
        return LabeledInfluence.of(sample, fits)


class QuantileRegression(Quantiles):
    kind = "quantreg"

    @property
    def description(self) -> str:
        return f"Quantile regression, q={self.levels[0]:g}"

    def estimate(
        self, sample: Sample, outcome: Outcome, lam: Lambda, cov_type: CovType
    ) -> Estimate:
        return estimate_quantreg(sample, float(self.levels[0]), lam, cov_type, self.smooth)


def _check_loss(q: float, residuals: Array) -> RowLoss:
    """Smoothed at Silverman's bandwidth, so that it has a curvature."""
    spread = np.ptp(np.quantile(residuals, [0.25, 0.75])) / 1.34 or residuals.std() or 1.0
    return SmoothCheckLoss(q, 0.9 * spread * len(residuals) ** -0.2)
