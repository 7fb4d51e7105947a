"""Each labeled row's first-order pull on the coefficients.

Marginal effects and plans read correlations and shares of variance from it, never a standard
error, so it has no small-sample correction.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ..equation.objective import imputed_scores, row_scores
from ..equation.row_losses import RowLoss
from ..equation.sample import Labeled, Sample


@dataclass(frozen=True)
class LabeledInfluence:
    """Arrays of shape (labeled rows, coefficients), in the notation of `Objective`.

    `observed` is -H^-1 a (psi_y - bar_a psi_y), and `imputed` is the same of psi_f.
    """

    observed: Array
    imputed: Array

    @classmethod
    def of(cls, sample: Sample, fits: list[tuple[RowLoss, Array]]) -> LabeledInfluence:
        """`fits` holds losses with their whitened solutions, whose coefficients go side by side."""
        pulls = np.concatenate([_pulls(sample.labeled, *fit) for fit in fits], axis=2)
        basis = np.kron(np.eye(pulls.shape[2] // len(sample.basis)), sample.basis)
        return cls(*(pulls @ basis.T))


def _pulls(labeled: Labeled, loss: RowLoss, theta: Array) -> Array:
    """The observed and imputed influences on the whitened coefficients, stacked."""
    x, share, eta = labeled.rows.x, labeled.share, labeled.rows.index(theta)
    y = labeled.outcome
    draws = y[None] if labeled.rows.imputed is None else labeled.rows.draws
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
