"""The moments of each row's influence, when covariates are among its labels.

The labeled columns take their plausible values independently of each other. That is rough, so
each coefficient's moments are then scaled to the errors that the labeled rows really have.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._typing import Array
from ..estimands.multinomial import Multinomial
from ..estimands.quantiles import Quantiles
from ..estimation.equation.objective import imputed_scores, row_scores
from ..estimation.equation.row_losses import RowLoss, SmoothCheckLoss
from ..tables.blocks import user_order
from .expected_influence import Moments, finite, inverse_hessian
from .pilot import Pilot
from .plausible_labels import Possibility, plausible_labels
from .pool import Pool

_NODES = 4  # that stand for a number's errors; the score is quadratic in a covariate
_MOST_COMBINATIONS = 16


def covariate_moments(pool: Pool, pilot: Pilot) -> Moments:
    estimand, sample, targets = pool.model.estimand, pilot.sample, pilot.fit.rows.imputation.targets
    labeled, order = sample.labeled, [*range(sample.labeled.outcome.shape[1])]
    if isinstance(estimand, Multinomial):
        order = estimand.class_order(pilot.fit.rows.outcome)
    theta = np.linalg.solve(sample.basis, pilot.params).T.ravel()
    eta, y = labeled.rows.index(theta), labeled.outcome[:, order]
    if isinstance(estimand, Quantiles):
        bandwidth = np.median(np.abs(y - eta)) * len(y) ** -0.2 or y.std()
        loss: RowLoss = SmoothCheckLoss(float(estimand.levels[0]), float(bandwidth))
        curvature = loss.derivatives(eta, y).hessian
    else:
        loss = estimand.loss(sample)
        curvature = loss.information(eta, y)
    bread = inverse_hessian(labeled.rows.x, labeled.share, curvature, sample.basis, len(y))
    influence = _influence_at(pool, pilot, loss, theta, order, bread)

    prediction = pilot.prediction
    if prediction is None:
        prediction = np.tile(labeled.share @ targets.values, (len(pool), 1))
    n_numbers = _NODES if len(targets.columns) == 1 else 2
    possible = [
        plausible_labels(pool, pilot, known, own, own, n_numbers)
        for known, own in zip(targets.columns, targets.split(prediction), strict=True)
    ]
    imputed = pilot.c * influence(prediction, False)
    error, squared = np.zeros((2, *imputed.shape))
    for p, values in _combinations(possible):
        change = influence(values, True) - imputed
        error += p[:, None] * change
        squared += p[:, None] * change**2

    observed = row_scores(loss.derivatives(eta, y).gradient, labeled.rows.x) @ bread.T
    actual = labeled.share @ (observed - imputed[pool.is_labeled]) ** 2
    scale = actual / np.maximum(labeled.share @ squared[pool.is_labeled], 1e-300)
    variance = scale * np.maximum(squared - error**2, 0)
    return Moments(imputed + np.sqrt(scale) * error, variance, imputed, observed)


def _combinations(columns: list[list[Possibility]]) -> Iterator[Possibility]:
    """Every combination of the columns' values; or, if these are many, a Latin hypercube."""
    if math.prod(map(len, columns)) <= max(_MOST_COMBINATIONS, *map(len, columns)):
        for parts in itertools.product(*columns):
            probabilities, values = zip(*parts, strict=True)
            yield Possibility(np.prod(probabilities, axis=0), np.hstack(values))
        return
    rng, n = np.random.default_rng(0), len(columns[0][0].probability)
    ranks = [rng.permutation(_MOST_COMBINATIONS) + rng.random() for _ in columns]
    for own in np.transpose(ranks) / _MOST_COMBINATIONS:
        drawn = np.hstack(list(map(_value_at, columns, own)))
        yield Possibility(np.full(n, 1 / _MOST_COMBINATIONS), drawn)


def _value_at(possible: list[Possibility], rank: float) -> Array:
    value, below = possible[0].value, possible[0].probability
    for p, later in possible[1:]:
        value, below = np.where((below <= rank)[:, None], later, value), below + p
    return value


def _influence_at(
    pool: Pool, pilot: Pilot, loss: RowLoss, theta: Array, order: list[int], bread: Array
) -> Callable[[Array, bool], Array]:
    """From stand-ins for all the rows' labels, and whether they are certain, to H^-1 psi."""
    imputation = pilot.fit.rows.imputation
    stand_ins, blocks = imputation.labeled.stand_ins, pilot.blocks
    ends = np.cumsum([len(block.read) for block in blocks])
    places = np.split(np.argsort(user_order(pool.is_labeled, len(pool))), ends[:-1])

    def influence(values: Array, is_certain: bool) -> Array:
        result = np.empty((len(pool), len(bread)))
        as_rows = stand_ins.likeliest if is_certain else stand_ins.rows
        for block, place in zip(blocks, places, strict=True):
            rows = as_rows(block.read, imputation.targets.clip(values[place])[None])
            rows = replace(rows, imputed=rows.draws[:, :, order])
            result[place] = imputed_scores(loss, theta, rows) @ bread.T
        return finite(result)

    return influence
