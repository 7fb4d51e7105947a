"""Estimates each row's labeling probability, by a logit over all the rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from ..._typing import Array
from ...errors import DataError
from ...options import Lambda
from .labeling import EstimatedLabeling, Labeling
from .objective import Evaluation, add_up, weighted_sum
from .row_losses import RowDerivatives
from .sample import Sample, SampleRows
from .scores import Scores, StandInScores
from .solver import minimise, positive_inverse

if TYPE_CHECKING:
    from .labeling import SumByUnit

_IMPOSSIBLE = 1e-8  # a fitted probability, over the share of rows with a label


class LearnerPull(NamedTuple):
    """What stands for a labeled row's `x` in the effect that its error has through the learner."""

    weights: Array
    x: Array

    def of_errors(self, errors: Array) -> Array:
        """From each row's psi_y - psi_f, which is a multiple of x in each equation."""
        along = errors.reshape(len(errors), -1, self.x.shape[1]) @ self.x[:, :, None]
        along /= np.maximum((self.x**2).sum(axis=1), 1e-300)[:, None, None]
        return (along * self.weights[:, None, :]).reshape(len(errors), -1)


@dataclass(frozen=True)
class LabelingLogit(Labeling):
    """Estimated labeling probabilities: the logit's coefficients, and its inverse Hessian."""

    coefficients: Array
    bread: Array
    pull: LearnerPull | None = None

    def lam(self, sample: Sample, asked: Lambda) -> Lambda:
        """At c = 1 the equation is augmented inverse probability weighting: doubly robust."""
        return sample.unlabeled_share if asked == "auto" else asked

    def probability(self, rows: SampleRows) -> Array:
        assert rows.labeling_x is not None
        return special.expit(rows.labeling_x @ self.coefficients)

    def report(self, sample: Sample, lam: Array, is_linear: bool) -> EstimatedLabeling:
        # A learner of the mean can stand in for the logit only if the score is linear in the label.
        is_robust = is_linear and np.allclose(lam, sample.unlabeled_share)
        share = sample.labeled.share
        return EstimatedLabeling(*_range(sample, self), float(1 / (share @ share)), is_robust)

    def scores(
        self, sample: Sample, observed: Array, stand_ins: StandInScores | None, by_unit: SumByUnit
    ) -> Scores:
        """Stacks the logit's score with the equation's. With v a row's design in the logit,
        J its Hessian and L whether the row is labeled, every row's influence gains

            -b (L - pi) M J^-1 v,    M = sum_labeled a (1 - pi) (d - bar_a d) v'

        where d = psi_y - c psi_f. The parts from psi_y and psi_f are summed side by side.
        """
        labeled, size = sample.labeled, observed.shape[1]
        share, rows = labeled.share, labeled.rows
        assert rows.labeling_x is not None
        parts = np.hstack(
            [observed, np.zeros_like(observed) if stand_ins is None else -stand_ins.correcting]
        )
        slopes = (
            -self.bread
            @ (rows.labeling_x.T * (share * (1 - labeled.probability)))
            @ (parts - share @ parts)
        )
        of_others = None if stand_ins is None else stand_ins.of_others

        def stacked(is_labeled: bool, rows: SampleRows, imputed: Array | None = None) -> Array:
            assert rows.labeling_x is not None
            scores = (is_labeled - self.probability(rows))[:, None] * (rows.labeling_x @ slopes)
            if of_others is not None:
                scores[:, size:] += of_others(rows) if imputed is None else imputed
            return scores

        correcting = np.hstack([np.zeros_like(observed), -parts[:, size:]])
        if stand_ins is not None and self.pull is not None:
            through_learner = self.pull.of_errors(observed - stand_ins.correcting)
            correcting[:, size:] -= through_learner / share[:, None] - through_learner.sum(axis=0)
        own = stacked(True, rows, None if stand_ins is None else stand_ins.own)
        both = by_unit(
            np.hstack([observed, np.zeros_like(observed)]),
            StandInScores(correcting, own, partial(stacked, False)),
        )
        # The unlabeled units' spread is no longer c^2 times a matrix, so its root joins the rows.
        values, vectors = np.linalg.eigh(np.nan_to_num(both.scatter))
        influence = np.vstack([both.influence(1.0), (vectors * np.sqrt(np.maximum(values, 0))).T])
        return Scores(
            influence[:, :size],
            influence[:, size:],
            0 * both.scatter[size:, size:],
            both.gradient[:size],
            both.drift[size:],
        )


def fit_labeling_logit(sample: Sample) -> LabelingLogit:
    """Solves  sum_all b v (labeled - pi) = 0  for pi = expit(v gamma)."""
    rows, total = sample.labeled.rows, sample.total_weight
    assert rows.labeling_x is not None

    def evaluate(gamma: Array) -> Evaluation:
        others = sample.unlabeled.map(partial(_logit_loss, gamma, total, False))
        return add_up([_logit_loss(gamma, total, True, rows), *others])

    share = 1 - sample.unlabeled_share
    start = special.logit(share) * rows.labeling_x.mean(axis=0)  # the design is orthonormal
    solution = minimise(evaluate, [start], 1.0)
    # "flat" is harmless while it only drives a fully labeled group's probability to 1.
    if solution is not None and solution.status in ("converged", "flat"):
        logit = LabelingLogit(solution.theta, positive_inverse(solution.hessian))
        if solution.status == "converged" or _range(sample, logit)[0] > _IMPOSSIBLE * share:
            return logit
    raise DataError(
        "The formula in label_prob tells some unlabeled rows from all the labeled ones, so that "
        "their labeling probability is 0, and no label can stand for them. Drop those rows, or "
        "the term that singles them out."
    )


def _range(sample: Sample, logit: LabelingLogit) -> tuple[float, float]:
    def ends(rows: SampleRows) -> Array:
        return np.quantile(logit.probability(rows), [0, 1])

    found = np.array([ends(sample.labeled.rows), *sample.unlabeled.map(ends)])
    return float(found.min()), float(found.max())


def _logit_loss(gamma: Array, total: float, is_labeled: bool, rows: SampleRows) -> Evaluation:
    assert rows.labeling_x is not None
    sign = -1 if is_labeled else 1
    eta = sign * (rows.labeling_x @ gamma)
    miss = special.expit(eta)  # the probability of what did not happen, which is exact near 0
    derivatives = RowDerivatives.single(np.logaddexp(0, eta), sign * miss, miss * (1 - miss))
    return weighted_sum(derivatives, rows.labeling_x, rows.weight / total)
