"""An allowance for the hard rows that a small labeled sample has missed. It is our own.

A sample that holds the tail already has a wide interval. The one that misses lacks the tail, and
nothing in its own residuals says so. The unlabeled rows do.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import linalg, stats

from ..._typing import Array
from ..equation.objective import Evaluation
from ..equation.sample import Sample, SampleRows
from ..equation.solver import minimise
from .jackknife import HIGHEST_LEVERAGE, Leverage
from .unseen_errors import squared_size

_KNOTS = 33
_PENALTY = 3.0  # on standardised features, so about the say of three labels
_LARGEST_RATIO = 2.5  # beyond this, the model of the errors' size is extrapolating
# The model finds only a part of the errors' variation, and so understates what was missed.
_POWER = 1.5
# The allowance is paid out of the predictions' gain: in full once they save this much variance.
_AMPLE_GAIN = 0.15


def hard_row_stretch(sample: Sample, errors: Array, leverage: Leverage, gain: float) -> Array:
    """The matrix that scales up the labeled scores where the labels missed the hard rows.

    With s(f) the size of the error at a prediction f, A = mean of s^2 x x' is known over the
    labeled rows and over all rows. Along each generalised eigenvector of the two, the variance
    is multiplied by a power of their ratio, if that is above 1. No coding of x can change this.
    `errors` holds each labeled row's psi_y - c psi_f.
    """
    labeled, rows, n_equations = sample.labeled, sample.labeled.rows, leverage.roots.shape[1]
    unchanged = np.eye(errors.shape[1])
    has_tail = not np.isin(labeled.outcome, (0, 1)).all()  # a class is merely right or wrong
    if not (gain > 0 and rows.knows_x and has_tail):
        return unchanged
    squares = squared_size(errors, rows.x.shape[1]) / np.maximum((rows.x**2).sum(axis=1), 1e-300)
    curve = _error_curve(_level(rows), np.sqrt(squares))
    if curve is None:
        return unchanged
    moment = partial(_error_moment, *curve)
    everywhere = sum(sample.unlabeled.map(moment), moment(rows)) / sample.total_weight
    # The jackknife has already scaled up the rows of high leverage.
    slack = 1 - np.minimum(leverage.of_rows / n_equations, HIGHEST_LEVERAGE)
    seen = moment(rows, labeled.share / slack**2)
    try:
        ratios, axes = linalg.eigh(everywhere, seen)
    except (linalg.LinAlgError, ValueError):  # singular or overflowing, which the fit reports
        return unchanged
    power = _POWER * min(gain / _AMPLE_GAIN, 1)
    stretch = (seen @ axes * np.clip(ratios, 1, _LARGEST_RATIO) ** (power / 2)) @ axes.T
    return np.kron(np.eye(len(unchanged) // len(stretch)), stretch)


def _level(rows: SampleRows) -> Array:
    return rows.draws[:, :, 0].mean(axis=0)


def _error_moment(
    knots: Array, squares: Array, rows: SampleRows, weight: Array | None = None
) -> Array:
    weight = rows.weight if weight is None else weight
    return (rows.x.T * (weight * np.interp(_level(rows), knots, squares))) @ rows.x


def _error_curve(level: Array, size: Array) -> tuple[Array, Array] | None:
    """Some predictions and s^2 there: a Poisson regression on the rank and its square."""
    if not size.mean() > 0:
        return None
    # Rounding must not split the ties among a classifier's few distinct predictions.
    step = 1e-9 * np.ptp(level) or 1.0
    ranks = (stats.rankdata(np.round((level - level.min()) / step)) - 0.5) / len(level) - 0.5
    powers = np.column_stack([ranks, ranks**2])
    powers = (powers - powers.mean(axis=0)) / np.maximum(powers.std(axis=0), 1e-6)
    features = np.column_stack([np.ones(len(level)), powers])
    target, penalty = size / size.mean(), np.array([0, _PENALTY, _PENALTY])

    def evaluate(slopes: Array) -> Evaluation:
        eta = features @ slopes
        mean = np.exp(eta)
        return Evaluation(
            np.sum(mean - target * eta) + penalty @ slopes**2 / 2,
            features.T @ (mean - target) + penalty * slopes,
            (features.T * mean) @ features + np.diag(penalty),
            mean.sum(),
        )

    solution = minimise(evaluate, [np.zeros(3)], 1.0)
    if solution is None:
        return None
    order, knots = np.argsort(level), np.quantile(level, np.linspace(0, 1, _KNOTS))
    return knots, np.interp(knots, level[order], np.exp(2 * features[order] @ solution.theta))
