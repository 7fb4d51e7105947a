"""Two allowances for what a small labeled sample has not seen: hard rows, and rare errors.

A sample that holds the tail already has a wide interval. The one that misses lacks the tail, and
nothing in its own residuals says so.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import linalg, stats

from .._typing import Array
from .covariance import HIGHEST_LEVERAGE, Leverage
from .degrees_of_freedom import DesignDf
from .objective import Evaluation, Objective, row_scores
from .sample import SampleRows
from .solver import minimise

_KNOTS = 33
_PENALTY = 3.0  # on standardised features, so about the say of three labels
_LARGEST_RATIO = 4.0  # beyond this, the model of the errors' size is extrapolating

_UNSEEN_ERRORS = 3.0  # the rule of three: with none seen, the 95% bound is three errors
_AMPLE_ERRORS = 15.0  # from this many on, a count is near enough to normal
_MOST_VALUES = 50


def row_errors(objective: Objective, theta: Array, c: float) -> Array:
    """The gradient in the linear predictor that the predictions leave unexplained, by row."""
    labeled = objective.sample.labeled
    eta = labeled.rows.index(theta)
    imputed = objective.imputed_loss.mean_derivatives(eta, labeled.rows.draws).gradient
    return objective.loss.derivatives(eta, labeled.outcome).gradient - c * imputed


def hard_row_stretch(objective: Objective, errors: Array, leverage: Leverage) -> Array:
    """The matrix that scales up the labeled scores where the labels missed the hard rows.

    With s(f) the size of the error at a prediction f, A = mean of s^2 x x' is known over the
    labeled rows and over all rows. Along each generalised eigenvector of the two, the variance
    is multiplied by their ratio, if that is above 1. No coding of x can change this.
    """
    sample = objective.sample
    labeled, rows, n_equations = sample.labeled, sample.labeled.rows, errors.shape[1]
    unchanged = np.eye(len(leverage.whiten))
    curve = _error_curve(_level(rows), np.sqrt(_squared_size(errors)))
    if curve is None:
        return unchanged
    moment = partial(_error_moment, *curve)
    everywhere = sum(sample.unlabeled.map(moment), moment(rows)) / sample.total_weight
    # The jackknife has already made some allowance for the rows of high leverage.
    slack = 1 - np.minimum(leverage.of_rows / n_equations, HIGHEST_LEVERAGE)
    seen = moment(rows, labeled.share / slack)
    try:
        ratios, axes = linalg.eigh(everywhere, seen)
    except (linalg.LinAlgError, ValueError):  # singular or overflowing, which the fit reports
        return unchanged
    stretch = (seen @ axes * np.sqrt(np.clip(ratios, 1, _LARGEST_RATIO))) @ axes.T
    return np.kron(np.eye(n_equations), stretch)


def _level(rows: SampleRows) -> Array:
    """The prediction as one number; of three or more classes, how confident it is."""
    draws = rows.draws
    return ((draws**2).sum(axis=2) if draws.shape[2] > 2 else draws[:, :, 0]).mean(axis=0)


def _squared_size(gradient: Array) -> Array:
    """The last term is the reference class's own, so that its choice does not matter."""
    return (gradient**2).sum(axis=1) + gradient.sum(axis=1) ** 2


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


def is_discrete(outcome: Array) -> bool:
    """Whether so few values occur just once that the labels have shown the whole support."""
    return bool(np.sum(np.unique(outcome, return_counts=True)[1] == 1) <= 0.05 * len(outcome))


def unseen_errors(seen: Array) -> Array:
    """How many errors to add to the variance, when this many were seen."""
    return _UNSEEN_ERRORS * np.maximum(1 - seen / _AMPLE_ERRORS, 0)


def rare_error_variance(objective: Objective, theta: Array, errors: Array) -> Array:
    """The score's variance from errors that a near-perfect classifier has not yet made.

    An error gives a row another label. Each row looks at the rows that share in its fitted value:
    if it finds few errors there, their rate is raised, but not above the labeled-only fit's.
    """
    labeled, nothing = objective.sample.labeled, np.zeros((len(theta), len(theta)))
    if not is_discrete(labeled.outcome):
        return nothing
    values, label = np.unique(labeled.outcome, axis=0, return_inverse=True)
    if not 1 < len(values) <= _MOST_VALUES:
        return nothing
    label, eta, x = label.ravel(), labeled.rows.index(theta), labeled.rows.x
    own = objective.loss.derivatives(eta, labeled.outcome).gradient
    counts = np.bincount(label)

    def change_to(value: int) -> Array:
        """The change of the gradient, times the root of the value's share of the other labels."""
        other = objective.loss.derivatives(eta, np.tile(values[value], (len(eta), 1))).gradient
        return (other - own) * np.sqrt(counts[value] / (len(eta) - counts[label]))[:, None]

    full_error = sum(_squared_size(change_to(value)) for value in range(len(values)))
    left, alone = (_squared_size(e) / np.maximum(full_error, 1e-300) for e in (errors, own))
    roots = Leverage.of_roots((labeled.share[:, None] * x)[:, None, :])
    axes = roots.roots[:, 0]

    def nearby(rate: Array) -> Array:
        """A mean over the rows, by their shares in the variance of each row's fitted value."""
        total = np.einsum("ij,ij->i", axes @ ((axes.T * rate) @ axes), axes)
        return total / np.maximum(roots.of_rows, 1e-300)

    n = len(eta)
    n_nearby = DesignDf(n - 1.0).measured(roots, np.eye(x.shape[1]), np.arange(n)).of_each(axes) + 1
    seen = n_nearby * nearby(np.minimum(4 * left, 1))  # an error of half the size counts in full
    kinds = (errors.shape[1] + 1) / 2  # with more classes, there are more kinds of error
    room = np.maximum(nearby(np.minimum(alone, 1) - np.minimum(left, 1)), 0)
    rate = np.minimum(kinds * unseen_errors(seen / kinds) / n_nearby, room)
    if not rate.any():
        return nothing
    weight = (labeled.share * np.sqrt(rate))[:, None]
    moves = (row_scores(weight * change_to(value), x) for value in range(len(values)))
    return sum((move.T @ move for move in moves), nothing)
