"""What a labeled column may turn out to hold in each row, judging by the labels so far.

Any guess keeps the final fit valid. A better one only makes its intervals narrower.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Array
from ..design.outcome import Outcome
from .calibration import bernoulli, cross_fit, normal
from .error_size import error_size
from .pilot import Pilot
from .pool import Pool

_LEAST_PROBABILITY = 0.01
# Priors in a calibration: of the slope on predicted log odds, and of each standardised bias.
_SLOPE, _SLOPE_SPREAD, _BIAS_SPREAD = 0.85, 0.3, 0.3


class Possibility(NamedTuple):
    probability: Array  # (rows,)
    value: Array  # (rows, columns)


def plausible_labels(
    pool: Pool, pilot: Pilot, known: Outcome, prediction: Array, fitted: Array, n_numbers: int
) -> list[Possibility]:
    """Each class; or `n_numbers` values of a number. `fitted` is a second opinion on classes."""
    y = known.values
    if not (known.is_multiclass or known.is_binary):
        return _numbers(pool, pilot, y[:, 0], prediction[:, 0], n_numbers)
    p = [
        event_probability(y[:, k], prediction[:, k], fitted[:, k], pool.is_labeled)
        for k in range(y.shape[1])
    ]
    if known.is_binary:
        pairs = zip([1 - p[0], p[0]], np.arange(2.0), strict=True)
    else:
        pairs = zip(p / np.sum(p, axis=0), np.eye(len(p)), strict=True)
    return [Possibility(share, np.broadcast_to(value, prediction.shape)) for share, value in pairs]


def event_probability(event: Array, predicted: Array, fitted: Array, is_labeled: Array) -> Array:
    """A logit of the event on the log odds of the prediction and of the regression's fit."""
    odds = np.array([predicted, np.nan_to_num(fitted)]).T
    odds = np.clip(odds, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY, out=odds)
    odds = np.log(odds / (1 - odds))
    odds -= odds[is_labeled].mean(axis=0)
    offset = _SLOPE * odds[:, 0] + special.logit((event.sum() + 0.5) / (len(event) + 1))
    log_odds = cross_fit(bernoulli, _SLOPE_SPREAD * odds[is_labeled], event, offset[is_labeled])
    offset += log_odds.predict(_SLOPE_SPREAD * odds, is_labeled)
    return np.clip(special.expit(offset), _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)


def _numbers(
    pool: Pool, pilot: Pilot, y: Array, prediction: Array, count: int
) -> list[Possibility]:
    """centre + sigma * a few values that stand for the labeled rows' standardised errors."""
    centre, is_labeled = np.where(np.isfinite(prediction), prediction, y.mean()), pool.is_labeled
    if pilot.is_ready_made:
        centre += _bias(y, centre, pool)
    errors = y - centre[is_labeled]
    size = error_size(errors, y, centre, pool.design.leverage, pilot.predictors, is_labeled)
    errors = np.sort(errors / size[is_labeled])
    if count == 2:
        nodes = np.sqrt(np.mean(errors**2)) * np.array([-1, 1])
    else:
        parts = np.array_split(errors, count)
        nodes = np.array([np.sign(part.mean()) * np.sqrt(np.mean(part**2)) for part in parts])
    share = np.broadcast_to(1 / count, len(pool))
    return [Possibility(share, (centre + node * size)[:, None]) for node in nodes]


def _bias(y: Array, prediction: Array, pool: Pool) -> Array:
    """Ready-made predictions may be off by a line in themselves and the covariates."""
    errors = y - prediction[pool.is_labeled]
    mean, unit = errors.mean(), errors.std() or 1.0
    standardised = (prediction - prediction.mean()) / (prediction.std() or 1.0)
    x = pool.design.x / np.sqrt(pool.design.x.shape[1])
    features = _BIAS_SPREAD * np.column_stack([standardised, x])
    fit = cross_fit(normal, features[pool.is_labeled], (errors - mean) / unit, 0 * errors)
    return mean + unit * fit.predict(features, pool.is_labeled)
