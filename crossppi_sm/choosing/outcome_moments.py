"""The moments of each row's influence, when only its outcome is unknown."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Array
from ..design.answers import Numbers
from ..design.outcome import Outcome
from ..estimands.glm import GLM
from ..estimands.multinomial import Multinomial
from ..estimands.quantiles import Quantiles
from ..estimation.equation.objective import row_scores
from ..estimation.equation.row_losses import class_log_probabilities
from ..estimation.quantiles.smoothing import Smoother
from ..tables import cells
from .expected_influence import Moments, finite, inverse_hessian
from .pilot import Pilot
from .plausible_labels import Possibility, event_probability, plausible_labels
from .pool import Pool

_NODES = 8  # that stand for a number's errors, under a loss whose gradient is not linear in it
_LEAST_UNCHECKED_PROBABILITY = 0.05


class _Gradients(NamedTuple):
    """The loss's gradient in eta: at each possible label, at the prediction, and at the labels."""

    possible: list[Possibility]
    imputed: Array
    observed: Array
    curvature: Array  # (rows, equations, equations)


def outcome_moments(pool: Pool, pilot: Pilot) -> Moments:
    estimand, x = pool.model.estimand, pool.design.x
    possible, imputed, observed, curvature = (
        _sides_of_quantiles(pool, pilot, estimand.levels)
        if isinstance(estimand, Quantiles)
        else _smooth_loss(pool, pilot)
    )
    bread = inverse_hessian(x, pool.weight, curvature, pool.design.basis, pool.n_labeled)
    lever = (bread @ x.T).T if imputed.shape[1] == 1 else None

    def influence(gradient: Array) -> Array:
        return row_scores(gradient, x) @ bread.T if lever is None else lever * gradient

    mean = sum((p[:, None] * gradient for p, gradient in possible), np.zeros(imputed.shape))
    if lever is None:
        variance = sum(p[:, None] * influence(gradient - mean) ** 2 for p, gradient in possible)
    else:
        variance = lever**2 * sum(p[:, None] * (gradient - mean) ** 2 for p, gradient in possible)
    own = row_scores(observed, x[pool.is_labeled]) @ bread.T
    return Moments(influence(mean), np.asarray(variance), influence(pilot.c * imputed), own)


def _smooth_loss(pool: Pool, pilot: Pilot) -> _Gradients:
    estimand, known, prediction = pool.model.estimand, pilot.fit.rows.outcome, pilot.prediction
    loss, eta = estimand.loss(pilot.sample), pilot.linear_predictor(pool)
    if isinstance(estimand, Multinomial):
        order, fitted = estimand.class_order(known), np.exp(class_log_probabilities(eta))
        known = Outcome(known.name, known.values[:, order])
        prediction = None if prediction is None else prediction[:, order]
    else:
        fitted = estimand.link.inverse(eta)
    prediction = fitted if prediction is None else prediction
    is_linear = isinstance(estimand, GLM | Multinomial)
    labels = plausible_labels(pool, pilot, known, prediction, fitted, 2 if is_linear else _NODES)
    if is_linear:  # then the curvature does not depend on the label
        curvature = finite(loss.information(eta, prediction))
    else:
        parts = [p[:, None, None] * finite(loss.information(eta, y)) for p, y in labels]
        curvature = np.sum(parts, axis=0)
    return _Gradients(
        [Possibility(p, finite(loss.derivatives(eta, y).gradient)) for p, y in labels],
        finite(loss.derivatives(eta, prediction).gradient),
        loss.derivatives(eta[pool.is_labeled], known.values).gradient,
        curvature,
    )


def _sides_of_quantiles(pool: Pool, pilot: Pilot, levels: Array) -> _Gradients:
    """All that matters of a label is how many of its row's quantiles lie above it."""
    y, eta, is_labeled = pilot.sample.labeled.outcome, pilot.linear_predictor(pool), pool.is_labeled
    prediction = eta.mean(axis=1, keepdims=True) if pilot.prediction is None else pilot.prediction
    smoother = Smoother.fit(y[:, 0], prediction[is_labeled].T)
    centre = smoother.centre(prediction)
    predicted = special.ndtr((smoother.threshold(eta) - centre) / smoother.noise)
    is_below = (y <= eta[is_labeled]).astype(float)
    below = [
        event_probability(event, p, p, is_labeled)
        for event, p in zip(is_below.T, predicted.T, strict=True)
    ]
    between = np.diff(np.sort(below, axis=0), axis=0, prepend=0, append=1)
    rank = np.argsort(np.argsort(levels))
    possible = [
        Possibility(p, np.broadcast_to((rank >= k) - levels, eta.shape))
        for k, p in enumerate(between)
    ]
    density = _density(y - eta[is_labeled], pilot.sample.labeled.share, levels)
    curvature = np.broadcast_to(np.diag(density), (len(pool), len(levels), len(levels)))
    return _Gradients(possible, predicted - levels, is_below - levels, curvature)


def _density(residuals: Array, share: Array, levels: Array) -> Array:
    """At each quantile: a window of ranks, over the distance between its ends."""
    density = np.empty(len(levels))
    for k, level in enumerate(levels):
        order = np.argsort(residuals[:, k])
        half = min(len(order) ** (-1 / 3), 0.9 * level, 0.9 * (1 - level))
        ranks = np.cumsum(share[order]) - share[order] / 2
        distance = np.ptp(np.interp([level - half, level + half], ranks, residuals[order, k]))
        density[k] = 2 * half / max(distance, 0.01 * half * residuals[:, k].std(), 1e-300)
    return density


def moments_without_labels(pool: Pool, n_coefficients: int) -> Moments:
    """Errors of one size, unless ready-made probabilities or an exposure tell the rows apart."""
    design, zero = pool.design, np.broadcast_to(0.0, (len(pool), n_coefficients))
    if pool.columns.imputed_covariates or pool.model.estimand.kind == "quantile":
        return Moments(zero, zero + 1, zero)
    variance = curvature = np.ones(len(pool))
    if pool.model.options.exposure and pool.offset is not None:
        variance = curvature = np.exp(pool.offset - pool.offset.mean())
    elif (p := _ready_made_probabilities(pool)) is not None:
        p = p + _LEAST_UNCHECKED_PROBABILITY * (1 - 2 * p)
        variance = np.sum(p * (1 - p), axis=1)
    bread = inverse_hessian(design.x, pool.weight, curvature[:, None, None], design.basis, 0)
    return Moments(zero, (design.x @ bread.T) ** 2 * variance[:, None], zero)


def _ready_made_probabilities(pool: Pool) -> Array | None:
    names = pool.columns.predictions
    if not names or isinstance(pool.model.estimand, Quantiles):
        return None
    if not all(cells.kind_of(pool.frame[name]) == "number" for name in names):
        return None
    p = Numbers(names)(pool.frame).values
    if not (np.nanmin(p, initial=1) >= 0 and np.nanmax(p, initial=0) <= 1):
        return None
    return np.where(np.isnan(p), 1 / max(len(names), 2), p)
