"""The debiased loss: the one estimating equation behind every estimand."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .mistakes import mistakes
from .row_losses import RowDerivatives, RowLoss
from .sample import Sample, SampleRows

Scorer = Callable[[SampleRows], Array]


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
        parts = [
            weighted_sum(self.loss.derivatives(rows.index(theta), labeled.outcome), rows.x, share)
        ]
        if c:
            net = c * (rows.weight / total - share)
            parts.append(_sum_imputed(self.imputed_loss, theta, rows, net))
            parts += self.sample.unlabeled.map(
                partial(_sum_block, self.imputed_loss, theta, c / total)
            )
        return add_up(parts)

    def observed_scores(self, theta: Array) -> Array:
        """psi_y of each labeled row: (rows, coefficients)."""
        labeled = self.sample.labeled
        derivatives = self.loss.derivatives(labeled.rows.index(theta), labeled.outcome)
        return row_scores(derivatives.gradient, labeled.rows.x)

    def correcting_scores(self, theta: Array) -> Array:
        """psi_f of each labeled row, as it is subtracted from psi_y."""
        return self.imputed_scorer(theta)(self.sample.labeled.rows)

    def mistaken_scores(self, theta: Array) -> Iterator[tuple[Array, Array]]:
        """For each way to mislabel the labeled rows: the change in their scores, and its share."""
        rows, y = self.sample.labeled.rows, self.sample.labeled.outcome
        own = row_scores(self.loss.derivatives(rows.index(theta), y).gradient, rows.x)
        for x, outcome, share in mistakes(self.sample):
            gradient = self.loss.derivatives(rows.index(theta, x), outcome).gradient
            yield np.nan_to_num(row_scores(gradient, x) - own), share

    def imputed_scorer(self, theta: Array) -> Scorer:
        """Gives psi_f of any rows. It holds none, so it can travel to Dask workers."""
        return partial(imputed_scores, self.imputed_loss, theta)


def row_scores(gradient: Array, x: Array) -> Array:
    """Each row's gradient in the coefficients, equation by equation."""
    return (gradient[:, :, None] * x[:, None, :]).reshape(len(x), -1)


def imputed_scores(loss: RowLoss, theta: Array, rows: SampleRows) -> Array:
    parts = rows.stand_ins(loss, theta)
    return reduce(np.add, (row_scores(d.gradient * p[:, None], x) for d, x, p in parts))


def _sum_imputed(loss: RowLoss, theta: Array, rows: SampleRows, weight: Array) -> Evaluation:
    return add_up([weighted_sum(d, x, weight * p) for d, x, p in rows.stand_ins(loss, theta)])


def _sum_block(loss: RowLoss, theta: Array, factor: float, rows: SampleRows) -> Evaluation:
    return _sum_imputed(loss, theta, rows, factor * rows.weight)


def add_up(parts: list[Evaluation]) -> Evaluation:
    return Evaluation._make(sum(column) for column in zip(*parts, strict=True))


def weighted_sum(derivatives: RowDerivatives, x: Array, weight: Array) -> Evaluation:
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
