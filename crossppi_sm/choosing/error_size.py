"""How far each row's label is likely to lie from its prediction, learned from the labels so far.

    log sigma = a + b(prediction) + c(leverage) + a small additive effect of each predictor

The priors matter more than the form: a pilot of 50 labels should move little from them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats

from .._typing import Array
from ..tables.blocks import block_rows
from .calibration import cross_fit, gamma

# Prior standard deviations, in log sigma, of effects of standardised ranks.
_RANK, _RANK_SQUARED, _LEVERAGE, _ALL_PREDICTORS = 0.15, 0.1, 0.1, 0.35
# The errors of a skewed outcome grow as a power of its mean: that power's prior.
_POWER, _POWER_SPREAD = 0.4, 0.35
_LOG_SHIFT = 0.25
_TEMPERING = 0.9  # a noisy sigma is best followed a little less than fully
_FEWEST_IN_LEVEL = 3
_MOST_PREDICTORS = 100
_MOST_LEVELS = 20
_DUMMY_SIZE = 1.5
_KNOTS = np.linspace(0, 1, 11)


@dataclass(frozen=True)
class PredictorTable:
    """`read` gives the table at some places in the pool. A number has 0 levels."""

    read: Callable[[Array], Array]
    n_levels: list[int]


def error_size(
    errors: Array,
    outcome: Array,
    prediction: Array,
    leverage: Array,
    predictors: PredictorTable,
    is_labeled: Array,
) -> Array:
    """sigma for every row, up to a factor. `errors` and `outcome` are the labeled rows'."""
    labeled, size = np.flatnonzero(is_labeled), np.abs(errors)
    if not size.any():
        return np.ones(len(prediction))
    features, offset = _prediction_features(outcome, prediction, labeled)
    features = np.column_stack([features, _LEVERAGE * _Ranks.of(leverage[labeled])(leverage)])
    table = predictors.read(labeled)
    effects = _AdditiveEffects.of(table, predictors.n_levels)
    additive = effects(table).toarray()
    prior = _ALL_PREDICTORS / np.sqrt(max(additive.var(axis=0).sum(), 1.0))

    size = size / np.mean(size / np.exp(offset[labeled]))
    fit = cross_fit(gamma, np.hstack([features[labeled], prior * additive]), size, offset[labeled])
    own, others = np.split(fit.slopes, [features.shape[1]])
    log_size, step = fit.intercept + features @ own, block_rows(table.shape[1])
    for start in range(0, len(log_size), step):
        rows = np.arange(start, min(start + step, len(log_size)))
        log_size[rows] += effects(predictors.read(rows)) @ (prior * others)
    log_size[labeled] = fit.held_out
    return np.exp(_TEMPERING * (log_size + offset))


def _prediction_features(outcome: Array, prediction: Array, labeled: Array) -> tuple[Array, Array]:
    """Features of the prediction, and the prior mean of log sigma."""
    own = prediction[labeled]
    # Predictions that say little about the outcome say little about its spread.
    trust = np.sqrt(max(np.corrcoef(own, outcome)[0, 1], 0)) if np.ptp(own) else 0.0
    rank = _Ranks.of(own)(prediction)
    features = [trust * _RANK * rank, trust * _RANK_SQUARED * (rank**2 - 1)]
    skewness = float(stats.skew(outcome))
    if abs(skewness) <= 1:
        return np.column_stack(features), np.zeros(len(prediction))
    origin = outcome.min() if skewness > 0 else outcome.max()
    level = np.log(np.maximum((prediction - origin) / (outcome.mean() - origin), 0) + _LOG_SHIFT)
    level -= level[labeled].mean()
    return np.column_stack([*features, _POWER_SPREAD * level]), trust * _POWER * level


@dataclass(frozen=True)
class _Ranks:
    """Standardised ranks among the labeled rows, which no outlier can stretch."""

    knots: Array
    ranks: Array

    @classmethod
    def of(cls, values: Array) -> _Ranks:
        values = np.sort(values[~np.isnan(values)])
        if len(values) == 0 or np.ptp(values) <= 1e-9 * np.abs(values).max():
            return cls(np.zeros(1), np.zeros(1))
        knots = np.unique(values[np.round(_KNOTS * (len(values) - 1)).astype(int)])
        middle = np.searchsorted(values, knots) + np.searchsorted(values, knots, "right")
        return cls(knots, np.sqrt(3) * (middle / len(values) - 1))

    def __call__(self, values: Array) -> Array:
        return np.interp(values, self.knots, self.ranks)


@dataclass(frozen=True)
class _AdditiveEffects:
    """A number's rank and a flag for its missing values; dummies for a factor's common levels.

    `codings` maps a column of the table to its ranks, or to each level's place among the dummies.
    """

    codings: dict[int, _Ranks | Array]

    @classmethod
    def of(cls, table: Array, n_levels: list[int]) -> _AdditiveEffects:
        codings: dict[int, _Ranks | Array] = {}
        for j in np.unique(np.linspace(0, len(n_levels) - 1, _MOST_PREDICTORS).round()).astype(int):
            if not n_levels[j]:
                codings[j] = _Ranks.of(table[:, j])
                continue
            # After the levels come the code of unseen levels, and missing values.
            codes = np.nan_to_num(table[:, j], nan=n_levels[j] + 1).astype(int)
            counts = np.bincount(codes, minlength=n_levels[j] + 2)
            place = np.argsort(np.argsort(-counts, kind="stable"))
            codings[j] = np.where((place < _MOST_LEVELS) & (counts >= _FEWEST_IN_LEVEL), place, -1)
        return cls(codings)

    def __call__(self, table: Array) -> sparse.csr_array:
        shape = len(self.codings), len(table)
        places, entries, width = np.empty(shape, np.int32), np.empty(shape), 0
        for k, (j, coding) in enumerate(self.codings.items()):
            missing = np.isnan(table[:, j])
            if isinstance(coding, _Ranks):
                places[k] = width + missing
                entries[k] = np.where(missing, _DUMMY_SIZE, coding(table[:, j]))
                width += 2
            else:
                place = coding[np.where(missing, -1, table[:, j]).astype(int)]
                places[k], entries[k] = width + np.maximum(place, 0), _DUMMY_SIZE * (place >= 0)
                width += max(coding.max(), 0) + 1
        starts = np.arange(len(table) + 1) * len(self.codings)
        return sparse.csr_array((entries.T.ravel(), places.T.ravel(), starts), (len(table), width))
