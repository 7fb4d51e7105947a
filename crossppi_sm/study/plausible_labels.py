"""What each row's label may turn out to be, and what the loss would then make of it.

Any guess keeps the final fit valid. A better one only makes its intervals narrower.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Array
from ..design.outcome import Outcome
from ..estimands import GLM, Multinomial, Quantiles
from ..estimation.row_losses import class_log_probabilities
from ..estimation.smoothing import Smoother
from ..tables import cells
from .calibration import bernoulli, cross_fit, normal
from .error_size import error_size
from .pilot import Pilot
from .pool import Pool

_NODES = 8  # that stand for a number's errors, under a loss that is not linear in it
_LEAST_PROBABILITY = 0.01
_LEAST_UNCHECKED_PROBABILITY = 0.05
# Priors in a calibration: of the slope on predicted log odds, and of each standardised bias.
_SLOPE, _SLOPE_SPREAD, _BIAS_SPREAD = 0.85, 0.3, 0.3
_LABELS_FOR_CURVATURE = 5  # a coefficient, at which a row's own curvature gets half the weight


class Scenario(NamedTuple):
    """One value of each row's label: its probability, and the loss's gradient in eta there."""

    probability: Array  # (rows,)
    gradient: Array  # (rows, equations)


@dataclass(frozen=True)
class PlausibleLabels:
    """`imputed` is the gradient at the predictions, times their weight c.

    `observed` is the labeled rows' actual gradient. Without it, the scale is arbitrary.
    """

    scenarios: list[Scenario]
    imputed: Array
    curvature: Array  # (rows, equations, equations)
    observed: Array | None = None


def plausible_labels(pool: Pool, pilot: Pilot | None) -> PlausibleLabels:
    if pilot is None:
        return _before_any_label(pool)
    estimand = pool.model.estimand
    if isinstance(estimand, Quantiles):
        return _sides_of_quantiles(pool, pilot, estimand)

    loss, eta, y = estimand.loss(pilot.sample), pilot.eta, pilot.outcome
    if isinstance(estimand, Multinomial):
        fitted = np.exp(class_log_probabilities(eta))
    else:
        fitted = estimand.link.inverse(eta)
    prediction = fitted if pilot.prediction is None else pilot.prediction
    if pilot.fit.rows.outcome.is_multiclass or pilot.fit.rows.outcome.is_binary:
        probabilities, values = _classes(y, prediction, fitted, pool.is_labeled)
    else:
        probabilities, values = _numbers(pool, pilot, prediction[:, 0], isinstance(estimand, GLM))

    scenarios, curvature = [], np.zeros((len(pool), eta.shape[1], eta.shape[1]))
    for probability, value in zip(probabilities, values, strict=True):
        value = np.broadcast_to(value, prediction.shape)
        scenarios.append(Scenario(probability, _finite(loss.derivatives(eta, value).gradient)))
        curvature += probability[:, None, None] * _finite(loss.information(eta, value))
    return PlausibleLabels(
        scenarios,
        pilot.c * _finite(loss.derivatives(eta, prediction).gradient),
        _steadied(curvature, pool),
        loss.derivatives(eta[pool.is_labeled], y).gradient,
    )


def _before_any_label(pool: Pool) -> PlausibleLabels:
    """Errors of one size, unless ready-made probabilities or an exposure tell the rows apart."""
    size, curvature = np.ones(len(pool)), np.ones(len(pool))
    if pool.model.options.exposure and pool.offset is not None:
        curvature = np.exp(pool.offset - pool.offset.mean())
        size = np.sqrt(curvature)
    elif (p := _ready_made_probabilities(pool)) is not None:
        p = p + _LEAST_UNCHECKED_PROBABILITY * (1 - 2 * p)
        size = np.sqrt(np.sum(p * (1 - p), axis=1))
    half = np.full(len(pool), 0.5)
    scenarios = [Scenario(half, size[:, None]), Scenario(half, -size[:, None])]
    return PlausibleLabels(scenarios, np.zeros((len(pool), 1)), curvature[:, None, None])


def _ready_made_probabilities(pool: Pool) -> Array | None:
    names, estimand = pool.columns.predictions, pool.model.estimand
    if not names or isinstance(estimand, Quantiles):
        return None
    if not all(cells.kind_of(pool.frame[name]) == "number" for name in names):
        return None
    layout = Outcome("", np.zeros((0, len(names))))
    p = layout.read_predictions(pool.frame, names)
    return p if p.min() >= 0 and p.max() <= 1 else None


def _classes(
    y: Array, prediction: Array, fitted: Array, is_labeled: Array
) -> tuple[list[Array], list[Array]]:
    p = [
        _event_probability(y[:, k], prediction[:, k], fitted[:, k], is_labeled)
        for k in range(y.shape[1])
    ]
    if len(p) == 1:
        return [1 - p[0], p[0]], [np.zeros(1), np.ones(1)]
    return list(p / np.sum(p, axis=0)), list(np.eye(len(p)))


def _event_probability(event: Array, predicted: Array, fitted: Array, is_labeled: Array) -> Array:
    """A logit of the event on the log odds of the prediction and of the regression's fit."""
    odds = np.column_stack([predicted, np.nan_to_num(fitted)])
    odds = special.logit(np.clip(odds, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY))
    centre = odds[is_labeled].mean(axis=0)
    features, offset = _SLOPE_SPREAD * (odds - centre), _SLOPE * (odds[:, 0] - centre[0])
    offset += special.logit((event.sum() + 0.5) / (len(event) + 1))
    fit = cross_fit(bernoulli, features[is_labeled], event, offset[is_labeled])
    log_odds = fit.predict(features)
    log_odds[is_labeled] = fit.held_out
    return np.clip(special.expit(log_odds + offset), _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)


def _numbers(
    pool: Pool, pilot: Pilot, prediction: Array, is_linear: bool
) -> tuple[list[Array], list[Array]]:
    """centre + sigma * a few values that stand for the labeled rows' standardised errors."""
    y, is_labeled = pilot.outcome[:, 0], pool.is_labeled
    centre = np.where(np.isfinite(prediction), prediction, y.mean())
    if pool.columns.predictions:
        centre = centre + _bias(y, centre, pool)
    errors = y - centre[is_labeled]
    size = error_size(errors, y, centre, pool.design.leverage, pilot.predictors, is_labeled)
    errors = np.sort(errors / size[is_labeled])
    if is_linear:  # only the mean square matters
        nodes = np.sqrt(np.mean(errors**2)) * np.array([-1, 1])
    else:
        parts = np.array_split(errors, _NODES)
        nodes = np.array([np.sign(part.mean()) * np.sqrt(np.mean(part**2)) for part in parts])
    share = np.broadcast_to(1 / len(nodes), len(pool))
    return [share] * len(nodes), [(centre + node * size)[:, None] for node in nodes]


def _bias(y: Array, prediction: Array, pool: Pool) -> Array:
    """Ready-made predictions may be off by a line in themselves and the covariates."""
    errors = y - prediction[pool.is_labeled]
    mean, unit = errors.mean(), errors.std() or 1.0
    standardised = (prediction - prediction.mean()) / (prediction.std() or 1.0)
    x = pool.design.x / np.sqrt(pool.design.x.shape[1])
    features = _BIAS_SPREAD * np.column_stack([standardised, x])
    fit = cross_fit(normal, features[pool.is_labeled], (errors - mean) / unit, 0 * errors)
    bias = fit.predict(features)
    bias[pool.is_labeled] = fit.held_out
    return mean + unit * bias


def _sides_of_quantiles(pool: Pool, pilot: Pilot, estimand: Quantiles) -> PlausibleLabels:
    """All that matters of a label is how many of its row's quantiles lie above it."""
    y, eta, is_labeled, levels = pilot.outcome, pilot.eta, pool.is_labeled, estimand.levels
    prediction = eta.mean(axis=1, keepdims=True) if pilot.prediction is None else pilot.prediction
    smoother = Smoother.fit(y[:, 0], prediction[is_labeled].T)
    centre = smoother.centre(prediction)
    predicted = special.ndtr((smoother.threshold(eta) - centre) / smoother.noise)
    is_below = (y <= eta[is_labeled]).astype(float)
    below = np.column_stack(
        [
            _event_probability(is_below[:, k], predicted[:, k], predicted[:, k], is_labeled)
            for k in range(len(levels))
        ]
    )
    rank = np.argsort(np.argsort(levels))
    between = np.diff(np.sort(below, axis=1), axis=1, prepend=0, append=1)
    scenarios = [
        Scenario(between[:, k], np.broadcast_to((rank >= k) - levels, eta.shape))
        for k in range(len(levels) + 1)
    ]
    density = _density(y - eta[is_labeled], pilot.sample.labeled.share, levels)
    curvature = np.broadcast_to(np.diag(density), (len(pool), len(levels), len(levels)))
    return PlausibleLabels(scenarios, pilot.c * (predicted - levels), curvature, is_below - levels)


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


def _steadied(curvature: Array, pool: Pool) -> Array:
    """Drawn toward its mean, since a small pilot can put a cell's probability near 0 or 1."""
    n_coefficients = pool.design.x.shape[1] * curvature.shape[1]
    own = pool.n_labeled / (pool.n_labeled + _LABELS_FOR_CURVATURE * n_coefficients)
    return own * curvature + (1 - own) * curvature.mean(axis=0)


def _finite(values: Array) -> Array:
    """Under a link with a limited range, the pilot's fit can be impossible for some rows."""
    valid = np.isfinite(values)
    if valid.all():
        return values
    return np.where(valid, values, np.sqrt(np.mean(values[valid] ** 2)))
