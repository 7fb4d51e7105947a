"""Quantile regression: the common solver on a check loss smoothed by a shrinking bandwidth."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import stats

from ..._typing import Array
from ...options import CovType, Lambda
from ..equation.objective import Objective
from ..equation.row_losses import ExpectedCheckLoss, SmoothCheckLoss
from ..equation.sample import Labeled, Sample, SampleRows
from ..equation.scenarios import ScenarioRows
from ..equation.solver import Solution
from ..estimator import Estimate, MEstimator, solve, starting_points
from .smoothing import Smoother


@dataclass(frozen=True)
class _CheckEstimator(MEstimator):
    """Solves at a narrow bandwidth, for little bias; takes curvature at a wide one, for calm."""

    q: float
    narrow: float
    wide: float

    def solve(self, c: float, start: Array | None = None) -> Solution | None:
        # Newton's method needs a near start when the loss is almost kinked.
        for bandwidth in np.geomspace(self.wide, self.narrow, 3):
            solution = solve(_at_bandwidth(self.objective, self.q, bandwidth), c, start)
            if solution is None:
                return None
            start = solution.theta
        assert solution is not None
        theta, labeled = solution.theta, self.objective.sample.labeled
        hessian = _at_bandwidth(self.objective, self.q, self.wide).evaluate(theta, c).hessian
        # The fit passes through one row for each coefficient, which overstates the density.
        nearness = np.exp(-(((labeled.rows.index(theta) - labeled.outcome) / self.wide) ** 2) / 2)
        hessian = hessian * (1 - len(theta) / max(nearness.sum(), 2 * len(theta)))
        # A flat stretch between two labels is a tie among minimisers, as for a sample median.
        status = "converged" if solution.status == "flat" else solution.status
        if np.linalg.eigvalsh(hessian)[0] <= 0:
            status = "not a minimum"
        return replace(solution, hessian=hessian, status=status)


def estimate_quantreg(
    sample: Sample, q: float, lam: Lambda, cov_type: CovType, smooth: bool
) -> Estimate:
    loss = SmoothCheckLoss(q, 1.0)
    objective = Objective(sample, loss, loss)
    theta = starting_points(objective)[0]
    for _ in range(2):  # least squares is a poor guide to the residuals near an outer quantile
        narrow, wide = _bandwidths(sample, theta, q)
        rough = solve(_at_bandwidth(objective, q, np.sqrt(narrow * wide)), 0.0, theta)
        theta = theta if rough is None else rough.theta
    narrow, wide = _bandwidths(sample, theta, q)

    if smooth and lam != 0:
        labeled = sample.labeled
        if not isinstance(labeled.rows, ScenarioRows):
            smoother = Smoother.fit(labeled.outcome[:, 0], labeled.rows.draws[:, :, 0])
            sample = sample.with_stand_ins(partial(_local_normal, smoother, theta, wide))
        else:
            sample = sample.with_stand_ins(partial(_normal, _residual_error(labeled, theta)))
        objective = Objective(sample, loss, ExpectedCheckLoss(q, 1.0))
    estimator = _CheckEstimator(_at_bandwidth(objective, q, narrow), cov_type, q, narrow, wide)
    return estimator.estimate(lam, estimator.solve(0.0, theta))


def _at_bandwidth(objective: Objective, q: float, bandwidth: float) -> Objective:
    imputed_loss = type(objective.imputed_loss)(q, bandwidth)  # type: ignore[call-arg]
    return Objective(objective.sample, SmoothCheckLoss(q, bandwidth), imputed_loss)


def _bandwidths(sample: Sample, theta: Array, q: float) -> tuple[float, float]:
    """The narrow one, of order n^-1/2, and the wide: Hall and Sheather's window of ranks."""
    labeled = sample.labeled
    residuals = labeled.outcome[:, 0] - labeled.rows.index(theta)[:, 0]
    n, z = len(labeled), stats.norm.ppf(q)
    window = (1.96**2 * 1.5 * stats.norm.pdf(z) ** 2 / (2 * z**2 + 1) / n) ** (1 / 3)
    window = max(window, len(theta) / n)  # the fit passes through that many rows
    while True:
        ranks = np.clip([q - window, q + window], 0.5 / n, 1 - 0.5 / n)
        # A normal kernel with the variance of the flat window.
        wide = np.ptp(np.quantile(residuals, ranks)) / np.sqrt(12)
        if wide > 1e-3 * residuals.std() or window > 1:
            break
        window *= 2  # tied outcomes filled the window
    wide = max(wide, 1e-8 * labeled.outcome.std())
    return wide * n ** (-1 / 6) / 3, wide


def _local_normal(
    smoother: Smoother, theta: Array, step: float, rows: SampleRows, draws: Array
) -> Array:
    """The normal law that matches the smoother's near each row's pilot quantile."""
    eta = rows.index(theta)
    slope = (smoother.threshold(eta + step) - smoother.threshold(eta - step)) / (2 * step)
    mean = eta - (smoother.threshold(eta) - smoother.centre(draws)) / slope
    return np.concatenate([mean, np.broadcast_to(smoother.noise / slope, mean.shape)], axis=2)


def _residual_error(labeled: Labeled, theta: Array) -> float:
    """With imputed covariates, how far a row's residual lies from its nearest scenario's."""
    rows = labeled.rows
    assert isinstance(rows, ScenarioRows)
    imputed = rows.draws - np.array([rows.index(theta, x) for x in rows.scenarios.x])
    gaps = imputed - (labeled.outcome - rows.index(theta))
    return float(np.sqrt((gaps**2).min(axis=0).mean()))


def _normal(spread: float, rows: SampleRows, draws: Array) -> Array:
    return np.concatenate([draws, np.full_like(draws, spread)], axis=2)
