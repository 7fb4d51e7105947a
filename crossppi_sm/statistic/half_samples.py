"""Measures each unit's influence on a statistic, by balanced half-samples.

Each row of a Hadamard matrix splits the units in two, and the two halves are compared (McCarthy
1969). The matrix's columns are orthogonal, so the splits give the influence of as many units as
there are splits, exactly if the statistic is linear. Unlike the deletion of one row, that serves a
median too; and unlike the bootstrap it repeats no row or cluster, and has no noise of its own.

More units than splits share columns, with random signs. Such a bundle's influence is the signed
sum of its units', whose square is unbiased for the sum of their squares.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy import sparse, stats

from .._typing import Array
from .function import WeightedRows

_WILD = 6.0  # standard deviations; the halves of a linear statistic have lighter tails than normal
_ABSURD = 30.0
_UNLABELED_SHARE = 0.25  # of the bundles, if clusters without labels take part


@dataclass(frozen=True)
class Bundles:
    """Each unit's bundle and sign."""

    of_unit: Array
    sign: Array

    @classmethod
    def of(
        cls, probability: Array, n_unlabeled: int, n_splits: int, rng: np.random.Generator
    ) -> Bundles:
        """For labeled units with these probabilities, followed by some units without labels."""
        n, most = len(probability), _paley_order(n_splits, -1)
        n_theirs = min(n_unlabeled, max(most - n, math.ceil(_UNLABELED_SHARE * most)))
        n_ours = min(n, most - n_theirs)
        # A bundle has one labeling probability, or nearly, by which its variance is divided up.
        place = np.argsort(np.lexsort([rng.random(n), probability]))
        theirs = n_ours + rng.permutation(n_unlabeled) * n_theirs // max(n_unlabeled, 1)
        of_unit = np.append(place * n_ours // n, theirs)
        sign = rng.choice([-1, 1], len(of_unit))
        sign[np.unique(of_unit, return_index=True)[1]] = 1
        return cls(of_unit, sign)

    def __len__(self) -> int:
        return int(self.of_unit.max()) + 1

    @property
    def sizes(self) -> Array:
        return np.bincount(self.of_unit)

    @property
    def are_shared(self) -> bool:
        return len(self) < len(self.of_unit)

    def signed_sums(self, values: Array | sparse.sparray) -> Array:
        """`values` has a row for each unit."""
        summing = sparse.csr_array((self.sign, (self.of_unit, np.arange(len(self.sign)))))
        sums = summing @ values
        return sums.toarray() if sparse.issparse(sums) else sums

    def means(self, values: Array) -> Array:
        """A column, from a value for each unit."""
        return (np.bincount(self.of_unit, values) / self.sizes)[:, None]


@dataclass(frozen=True)
class Half:
    """Keeps the rows whose sign is that of their bundle in `signs`."""

    signs: Array
    bundle_of_row: Array
    sign_of_row: Array

    @property
    def kept(self) -> Array:
        return np.flatnonzero(self.signs[self.bundle_of_row] == self.sign_of_row)

    def of(self, rows: WeightedRows) -> WeightedRows:
        return rows.take(self.kept)


@dataclass(frozen=True)
class HalfSamples:
    """`signs` has a row for each split and a column for each bundle.

    Few bundles need a small matrix, of `order` rows, which is then dealt to them several times.
    """

    bundles: Bundles
    signs: Array
    order: int

    @classmethod
    def of(cls, bundles: Bundles, n_splits: int, rng: np.random.Generator) -> HalfSamples:
        order = _paley_order(len(bundles), 1)
        matrix = _paley(order)
        deals = [rng.permutation(order)[: len(bundles)] for _ in range(max(n_splits // order, 1))]
        return cls(bundles, np.vstack([matrix[:, deal] for deal in deals]), order)

    @property
    def n_splits(self) -> int:
        return len(self.signs)

    @property
    def are_few(self) -> bool:
        """Whether so few halves differ that the shape of their values says nothing."""
        return len(self.bundles) < 10

    def halves(self, unit_of_row: Array) -> list[Half]:
        """Every split's first half, and then every split's second."""
        bundle, sign = self.bundles.of_unit[unit_of_row], self.bundles.sign[unit_of_row]
        return [Half(signs, bundle, sign) for signs in np.vstack([self.signs, -self.signs])]

    def influence(self, contrasts: Array, is_usable: Array) -> Array:
        """A row for each bundle, from one for each split. A failed split counts as typical."""
        n_usable = np.maximum(is_usable.sum(axis=0), 1)
        mean = np.where(is_usable, contrasts, 0).sum(axis=0) / n_usable
        centred = np.where(is_usable, contrasts - mean, 0) * np.sqrt(self.n_splits / n_usable)
        return self.signs.T @ centred / self.n_splits * self.order / (self.order + 1)


def departures(values: Array, whole: Array, halves: list[Half], weight: Array) -> Array:
    """Each half's values less the whole sample's.

    A half that holds more than half of the weight departs less, and is scaled up to make good.
    """
    shares = np.array([weight[half.kept].sum() for half in halves]) / weight.sum()
    found = (values - whole) * 2 * shares[:, None]
    # Rounding error is no variation.
    return np.where(np.abs(found) <= 1e-13 * np.abs(whole), 0.0, found)


def without_wild(departures: Array) -> Array:
    """With NaN where a fit broke down, as a logit does where a half has no event in a group.

    The first pass keeps many such values from widening the spread that they are judged by.
    """
    found = np.where(np.isfinite(departures), departures, np.nan)
    for column in found.T:
        for tail, limit in ((0.25, _ABSURD), (0.1, _WILD)):
            if not np.isnan(column).all():
                low, middle, high = np.nanquantile(column, [tail, 0.5, 1 - tail])
                spread = (high - low) / (2 * stats.norm.isf(tail))
                column[(np.abs(column - middle) > limit * spread) & (spread > 0)] = np.nan
    return found


def common_shift(departures: Array) -> Array:
    """A bias of order 1 / n doubles in a half, so this estimates the whole sample's."""
    both = np.mean(np.split(departures, 2), axis=0)
    return np.nansum(both, axis=0) / np.maximum((~np.isnan(both)).sum(axis=0), 1)


def contrasts(departures: Array) -> Array:
    """Half the difference of each split's halves, in which a statistic's curvature cancels.

    If one half has failed, the other serves alone. Fits break down in the far tail, so to drop
    such splits would understate the spread.
    """
    first, second = np.split(departures - common_shift(departures), 2)
    return np.select([np.isnan(first), np.isnan(second)], [-second, first], (first - second) / 2)


def _paley_order(start: int, step: int) -> int:
    """The first prime of the form 4k + 3, counting from `start`."""
    odd = (n for n in count(max(start, 3), step) if n % 4 == 3)
    return next(n for n in odd if all(n % d for d in range(3, math.isqrt(n) + 1, 2)))


def _paley(order: int) -> Array:
    """Paley's Hadamard matrix, less its constant row and column."""
    places = np.arange(order)
    marks = np.full(order, -1, np.int8)
    marks[places[1:] ** 2 % order] = 1
    return marks[(places[:, None] + places) % order]
