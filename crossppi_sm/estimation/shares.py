"""The shares of classes: the means of their indicators, with one lambda so that they sum to 1."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._typing import Array
from ..options import CovType, Lambda
from .equation.objective import Evaluation, Objective, add_up
from .equation.row_losses import RowDerivatives, RowLoss
from .equation.sample import Sample, SampleRows
from .estimator import Estimate, MEstimator
from .proportions import as_proportions
from .variance.inference import Inference
from .variance.jackknife import Leverage


class ShareLoss(RowLoss):
    """Squared error, with an equation for every class. Unlike log odds, a share may be 0."""

    def derivatives(self, eta: Array, y: Array) -> RowDerivatives:
        gap, n_classes = eta - y, y.shape[1]
        curvature = np.broadcast_to(np.eye(n_classes), (len(y), n_classes, n_classes))
        return RowDerivatives((gap**2).sum(axis=1) / 2, gap, curvature)

    def information(self, eta: Array, y: Array) -> Array:
        return self.derivatives(eta, y).hessian

    def spread(self, y: Array) -> float:
        return 1.0


@dataclass(frozen=True)
class _ShareObjective(Objective):
    """All classes have one Hessian, so a pass over the rows need not visit each pair of them."""

    def evaluate(self, theta: Array, c: float) -> Evaluation:
        labeled, total = self.sample.labeled, self.sample.total_weight
        rows, share = labeled.rows, labeled.share
        parts = [_sum(self.loss.derivatives(rows.index(theta), labeled.outcome), rows.x, share)]
        if c:
            parts.append(_sum_imputed(theta, c, rows, rows.weight / total - share))
            parts += self.sample.unlabeled.map(partial(_sum_imputed, theta, c / total))
        both = add_up(parts)
        return both._replace(hessian=np.kron(np.eye(labeled.outcome.shape[1]), both.hessian))


class _ShareEstimator(MEstimator):
    def _leverage(self, theta: Array) -> Leverage:
        labeled = self.objective.sample.labeled
        return Leverage.of(labeled, np.ones((len(labeled), 1, 1)))


def _sum(derivatives: RowDerivatives, x: Array, weight: Array) -> Evaluation:
    values, weighted = weight * derivatives.value, x * weight[:, None]
    gradient = derivatives.gradient.T @ weighted
    return Evaluation(values.sum(), gradient.ravel(), x.T @ weighted, np.abs(values).sum())


def _sum_imputed(
    theta: Array, factor: float, rows: SampleRows, weight: Array | None = None
) -> Evaluation:
    weight = factor * (rows.weight if weight is None else weight)
    return add_up([_sum(d, x, weight * p) for d, x, p in rows.stand_ins(ShareLoss(), theta)])


def in_groups(basis: Array, rows: SampleRows) -> Array:
    """For a design of means by group: (groups, rows), true where the row is in the group."""
    return np.linalg.solve(basis.T, rows.x.T) > 0.5


def estimate_shares(sample: Sample, lam: Lambda, cov_type: CovType) -> Estimate:
    """The coefficients run class by class, and then by group.

    Every `cov_type` gets Wilson's limits, since an absent class has no variance to measure.
    """
    objective = _ShareObjective(sample, ShareLoss(), ShareLoss())
    estimate = _ShareEstimator(objective, cov_type).estimate(lam)
    ours, alone = (
        _possible(inference, len(sample.basis))
        for inference in (estimate.inference, estimate.labeled_only)
    )
    estimate = replace(estimate, inference=ours, labeled_only=alone)
    return as_proportions(estimate, sample.labeled, in_groups(sample.basis, sample.labeled.rows))


def _possible(inference: Inference, n_groups: int) -> Inference:
    """Debiasing can leave a rare class below 0. It gets 0, and the others shrink alike."""
    shares = inference.params.reshape(-1, n_groups)
    shares = np.where(shares > 1e-14, shares, 0)
    return replace(inference, params=(shares / shares.sum(axis=0)).ravel())
