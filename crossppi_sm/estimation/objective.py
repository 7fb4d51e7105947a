"""The debiased loss: the one estimating equation behind every estimand."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .losses import RowLoss, Terms
from .rows import Rows, Sample


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    hessian: Array
    magnitude: float  # the sum of the terms' sizes, which sets the rounding error of `value`


@dataclass(frozen=True)
class Objective:
    """sum a (loss(y) - c loss(f)) over labeled rows, plus c sum b loss(f) over all rows.

    `a` is a row's share among the labeled rows and `b` its share among all rows.
    """

    sample: Sample
    loss: RowLoss
    imputed_loss: RowLoss

    def evaluate(self, theta: Array, c: float) -> Evaluation:
        labeled, total = self.sample.labeled, self.sample.total_weight
        rows, share = labeled.rows, labeled.share
        parts = [_sum(self.loss.terms(rows.index(theta), labeled.outcome), rows.x, share)]
        if c:
            terms = self.imputed_loss.mean_terms(rows.index(theta), rows.draws)
            parts.append(_sum(terms, rows.x, c * (rows.weight / total - share)))
            parts += self.sample.unlabeled.map(
                partial(_sum_block, self.imputed_loss, theta, c / total)
            )
        return Evaluation._make(sum(column) for column in zip(*parts, strict=True))


def row_scores(gradient: Array, x: Array) -> Array:
    """Each row's gradient in the coefficients, equation by equation."""
    return (gradient[:, :, None] * x[:, None, :]).reshape(len(x), -1)


def _sum_block(loss: RowLoss, theta: Array, factor: float, rows: Rows) -> Evaluation:
    return _sum(loss.mean_terms(rows.index(theta), rows.draws), rows.x, factor * rows.weight)


def _sum(terms: Terms, x: Array, weight: Array) -> Evaluation:
    equations = range(terms.gradient.shape[1])
    hessian = np.block(
        [[(x.T * (weight * terms.hessian[:, j, k])) @ x for k in equations] for j in equations]
    )
    values = weight * terms.value
    gradient = (terms.gradient.T * weight) @ x
    return Evaluation(values.sum(), gradient.ravel(), hessian, np.abs(values).sum())
