"""The debiased loss: the one estimating equation behind every estimand."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .row_losses import RowDerivatives, RowLoss
from .sample import Sample, SampleRows


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    hessian: Array
    magnitude: float  # the sum of the terms' sizes, which sets the rounding error of `value`


@dataclass(frozen=True)
class Objective:
    """The loss whose gradient is the estimating equation (Zrnic and Candès 2024, with a weight c):

        sum_labeled a (psi_y - c psi_f)  +  c sum_all b psi_f  =  0

    psi_y is a row's score at its label, and psi_f at the prediction of a model that did not see
    it. `a` is a row's share among the labeled rows and `b` its share among all rows.
    """

    sample: Sample
    loss: RowLoss
    imputed_loss: RowLoss

    def evaluate(self, theta: Array, c: float) -> Evaluation:
        labeled, total = self.sample.labeled, self.sample.total_weight
        rows, share = labeled.rows, labeled.share
        parts = [_sum(self.loss.derivatives(rows.index(theta), labeled.outcome), rows.x, share)]
        if c:
            derivatives = self.imputed_loss.mean_derivatives(rows.index(theta), rows.draws)
            parts.append(_sum(derivatives, rows.x, c * (rows.weight / total - share)))
            parts += self.sample.unlabeled.map(
                partial(_sum_block, self.imputed_loss, theta, c / total)
            )
        return Evaluation._make(sum(column) for column in zip(*parts, strict=True))


def row_scores(gradient: Array, x: Array) -> Array:
    """Each row's gradient in the coefficients, equation by equation."""
    return (gradient[:, :, None] * x[:, None, :]).reshape(len(x), -1)


def _sum_block(loss: RowLoss, theta: Array, factor: float, rows: SampleRows) -> Evaluation:
    return _sum(loss.mean_derivatives(rows.index(theta), rows.draws), rows.x, factor * rows.weight)


def _sum(derivatives: RowDerivatives, x: Array, weight: Array) -> Evaluation:
    equations = range(derivatives.gradient.shape[1])
    hessian = np.block(
        [
            [(x.T * (weight * derivatives.hessian[:, j, k])) @ x for k in equations]
            for j in equations
        ]
    )
    values = weight * derivatives.value
    gradient = (derivatives.gradient.T * weight) @ x
    return Evaluation(values.sum(), gradient.ravel(), hessian, np.abs(values).sum())
