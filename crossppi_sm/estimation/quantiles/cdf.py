"""The debiased distribution function and its variance, at every point where they change."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._typing import Array
from ..equation.row_losses import RowDerivatives, RowLoss
from ..equation.sample import Sample, SampleRows

# Beyond this many unlabeled rows, each block's predictions are thinned to bound memory.
_MOST_EXACT_ROWS = 5_000_000
_THINNED_POINTS = 2048
_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Below(RowLoss):
    """The probability that an outcome is at most eta: an indicator, or with `noise` a normal CDF.

    This is the check loss's gradient up to a constant, and only the gradient is ever used.
    """

    noise: float = 0.0

    def derivatives(self, eta: Array, y: Array) -> RowDerivatives:
        return RowDerivatives(np.zeros(0), self.probability(eta, y), np.zeros(0))

    def probability(self, threshold: Array, values: Array) -> Array:
        if self.noise:
            return special.ndtr((threshold - values) / self.noise)
        return (values <= threshold).astype(float)

    def totals(self, knots: Array, values: Array, weights: Array, power: int = 1) -> Array:
        """At each knot, the sum of weights * probability**power, for each row of `weights`."""
        if not self.noise:
            first = np.searchsorted(knots, values)
            return np.cumsum([np.bincount(first, w, len(knots) + 1)[:-1] for w in weights], axis=1)
        values, weights = _merge(values, weights)
        pieces = np.array_split(knots, 1 + len(knots) * len(values) // _CELLS_AT_ONCE)
        return np.hstack([weights @ self.probability(k, values[:, None]) ** power for k in pieces])

    def joint(self, knots: Array, outcome: Array, values: Array, weight: Array) -> Array:
        """At each knot, the sum of weight * probability over rows whose outcome is at most it."""
        if not self.noise:
            return self.totals(knots, np.maximum(outcome, values), weight[None])[0]
        values, column = np.unique(values, return_inverse=True)
        first = np.searchsorted(knots, outcome)
        size = max(_CELLS_AT_ONCE // len(values), 1)
        sums = []
        for start in range(0, len(knots), size):
            piece = knots[start : start + size]
            inside = first < start + len(piece)
            entered = np.zeros((len(piece), len(values)))
            np.add.at(
                entered, (np.maximum(first[inside] - start, 0), column[inside]), weight[inside]
            )
            sums.append(
                (entered.cumsum(axis=0) * self.probability(piece[:, None], values)).sum(axis=1)
            )
        return np.concatenate(sums)


def _merge(values: Array, weights: Array) -> tuple[Array, Array]:
    values, position = np.unique(values, return_inverse=True)
    return values, np.array([np.bincount(position, w, len(values)) for w in weights])


def prediction_histogram(sample: Sample) -> tuple[Array, Array]:
    """The distinct unlabeled predictions, with the sums of their weights and squared weights."""
    thin = sample.unlabeled.count > _MOST_EXACT_ROWS

    def of_block(rows: SampleRows) -> tuple[Array, Array]:
        weights = np.tile([rows.weight, rows.weight**2], len(rows.draws)) / len(rows.draws)
        values, weights = _merge(rows.draws.ravel(), weights)
        if not thin or len(values) <= _THINNED_POINTS:
            return values, weights
        # Each slice of equal weight moves to its middle value.
        rank = (np.cumsum(weights[0]) - weights[0] / 2) / weights[0].sum()
        piece = np.floor(rank * _THINNED_POINTS)
        middle = (np.searchsorted(piece, piece) + np.searchsorted(piece, piece, "right") - 1) // 2
        return _merge(values[middle], weights)

    values, weights = zip(*sample.unlabeled.map(of_block), strict=True)
    return _merge(np.concatenate(values), np.hstack(weights))


@dataclass(frozen=True)
class DebiasedCDF:
    """At each knot the estimate is `observed + c * drift`; its variance is a quadratic in c.

    The variance treats rows as independent, and a row's draws as if it had only one.
    """

    observed: Array
    drift: Array
    coefficients: tuple[Array, Array, Array]

    def at(self, c: float) -> Array:
        return self.observed + c * self.drift

    def variance(self, c: float) -> Array:
        constant, linear, square = self.coefficients
        variance = constant + c * linear + c**2 * square
        return np.where(variance > 1e-12 * variance.max(), variance, 0)

    @classmethod
    def of(
        cls,
        sample: Sample,
        stand_in: Below,
        knots: Array,
        histogram: tuple[Array, Array] | None,
        copies: float = 1.0,
    ) -> DebiasedCDF:
        """`copies` is how often each labeled row occurs in the sample (under the bootstrap)."""
        labeled, total = sample.labeled, sample.total_weight
        a, b = labeled.share, labeled.rows.weight / total
        aa, ab, bb = a @ a, a @ b, b @ b
        y = labeled.outcome[:, 0]
        cdf, aa_y, ab_y = Below().totals(knots, y, np.array([a, a * a, a * b]))
        constant = copies * (aa_y * (1 - 2 * cdf) + aa * cdf**2)
        if histogram is None:
            zero = np.zeros_like(cdf)
            return cls(cdf, zero, (constant, zero, zero))

        n_draws, f = len(labeled.rows.draws), labeled.rows.draws.ravel()
        net = b - a
        weights = np.tile([a, b, a * net, b * net, net * net], n_draws) / n_draws
        a_f, b_f, a_net_f, b_net_f = stand_in.totals(knots, f, weights[:4])
        (net_ff,) = stand_in.totals(knots, f, weights[4:], power=2)
        joint = stand_in.joint(knots, np.tile(y, n_draws), f, weights[2])
        values, other_weights = histogram[0], histogram[1] / [[total], [total**2]]
        other_f, other_bb_f = stand_in.totals(knots, values, other_weights)
        (other_ff,) = stand_in.totals(knots, values, other_weights[1:], power=2)
        mean = b_f + other_f

        # Square a labeled row's influence, a (y - cdf) + c (net f + a a_f - b mean), term by term.
        cross = joint + a_f * aa_y - mean * ab_y - cdf * (a_net_f + a_f * aa - mean * ab)
        square = net_ff + 2 * (a_f * a_net_f - mean * b_net_f)
        square += aa * a_f**2 - 2 * ab * a_f * mean + bb * mean**2
        others = other_ff - 2 * mean * other_bb_f + other_weights[1].sum() * mean**2
        return cls(cdf, mean - a_f, (constant, 2 * copies * cross, copies * square + others))
