"""Each labeled row's first-order pull on the coefficients.

Marginal effects and plans read correlations and shares of variance from it, never a standard
error, so it has no small-sample correction.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from ..design.outcome import Outcome
from ..estimands import Estimand, Multinomial, Quantiles
from ..estimation.objective import imputed_scores, row_scores
from ..estimation.panel_estimator import PanelEstimator
from ..estimation.row_losses import RowLoss, SmoothCheckLoss
from ..estimation.sample import Labeled, Sample


@dataclass(frozen=True)
class LabeledInfluence:
    """Arrays of shape (labeled rows, coefficients), in the notation of `Objective`.

    `observed` is -H^-1 a (psi_y - bar_a psi_y), and `imputed` is the same of psi_f.
    """

    observed: Array
    imputed: Array

    @classmethod
    def of(
        cls, estimand: Estimand, sample: Sample, outcome: Outcome, params: Array
    ) -> LabeledInfluence:
        labeled = sample.labeled
        y = labeled.outcome
        draws = y[None] if labeled.rows.imputed is None else labeled.rows.draws
        if isinstance(estimand, Multinomial):
            order = estimand.class_order(outcome)
            y, draws = y[:, order], draws[:, :, order]
        thetas = np.linalg.solve(sample.basis, params.reshape(-1, len(sample.basis)).T).T
        if isinstance(estimand, Quantiles):
            fits = [
                (_check_loss(q, y - labeled.rows.index(theta)), theta)
                for q, theta in zip(estimand.levels, thetas, strict=True)
            ]
        else:
            fits = [(estimand.loss(sample), thetas.ravel())]
        pulls = [_pulls(labeled, loss, theta, y, draws) for loss, theta in fits]
        basis = np.kron(np.eye(len(thetas)), sample.basis)
        return cls(*(np.concatenate(pulls, axis=2) @ basis.T))

    @classmethod
    def of_panel(cls, estimator: PanelEstimator, params: Array) -> LabeledInfluence:
        """Scores are z (x theta - y), with the effects that fit each side taken out."""
        labeled, everyone = estimator.sample.labeled, estimator.everyone
        n, rows = len(labeled), labeled.rows
        index = everyone.rows.x[:n] @ params + (0 if rows.offset is None else rows.offset)
        z = everyone.z[:n] @ everyone.basis @ everyone.basis.T
        sides = labeled.outcome, labeled.outcome if rows.imputed is None else rows.draws[0]
        psi = np.array([z * estimator.labeled.sweep(index - y[:, 0])[:, None] for y in sides])
        return cls(*-labeled.share[:, None] * (psi - (labeled.share @ psi)[:, None]))


def _check_loss(q: float, residuals: Array) -> RowLoss:
    """Smoothed at Silverman's bandwidth, so that it has a curvature."""
    spread = np.ptp(np.quantile(residuals, [0.25, 0.75])) / 1.34 or residuals.std() or 1.0
    return SmoothCheckLoss(q, 0.9 * spread * len(residuals) ** -0.2)


def _pulls(labeled: Labeled, loss: RowLoss, theta: Array, y: Array, draws: Array) -> Array:
    """The observed and imputed influences on the whitened coefficients, stacked."""
    x, share, eta = labeled.rows.x, labeled.share, labeled.rows.index(theta)
    with np.errstate(all="ignore"):
        observed = loss.derivatives(eta, y)
        imputed = imputed_scores(loss, theta, replace(labeled.rows, imputed=draws))
    curvature, equations = np.nan_to_num(observed.hessian), range(eta.shape[1])
    hessian = np.block(
        [[(x.T * (share * curvature[:, j, k])) @ x for k in equations] for j in equations]
    )
    psi = np.nan_to_num([row_scores(observed.gradient, x), imputed])
    centred = psi - (share @ psi)[:, None]
    return -(share[:, None] * centred) @ np.linalg.pinv(hessian, hermitian=True)
