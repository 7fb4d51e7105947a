"""Prepares counts of n-grams, and vectors, for a ridge.

All that shapes a prediction is learned from a fold's training rows alone. Even document
frequencies from all the labeled texts would make a held-out text look more familiar than an
unlabeled one, and that would bias the estimate.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from .._typing import Array
from ..predictors.features import Features
from .wide_ridge import with_entries

Scaling = Callable[[Features], Features]

_PRIOR_TEXTS = 5  # an n-gram's effect is shrunk as if this many more texts had shown none
_LEAST_EFFECT = 0.1  # in standard deviations of the outcome


class FeatureSpace(Protocol):
    def encode(self, features: Features) -> Features:
        """The work that all folds share."""

    def scaling(self, encoded: Features, target: Array, weight: Array) -> Scaling:
        """One fold's own, from its training rows."""


def space_of(labeled: Features) -> FeatureSpace:
    return Vocabulary.of(labeled) if sparse.issparse(labeled) else VectorSpace.of(labeled)


@dataclass(frozen=True)
class Vocabulary:
    """Gives a column to each bucket that a labeled text has, and column 0 to all the others."""

    column: Array
    size: int

    @classmethod
    def of(cls, counts: sparse.csr_matrix) -> Vocabulary:
        seen, column = np.unique(counts.indices), np.zeros(counts.shape[1], np.int32)
        column[seen] = np.arange(1, len(seen) + 1)
        return cls(column, len(seen) + 1)

    def encode(self, features: Features) -> sparse.csr_matrix:
        counts = sparse.csr_matrix(features)
        parts = counts.data, self.column.take(counts.indices), counts.indptr
        return sparse.csr_matrix(parts, (counts.shape[0], self.size))

    def scaling(self, encoded: Features, target: Array, weight: Array) -> Scaling:
        """An n-gram counts for more the rarer it is, and the more the outcome moves with it."""
        counts = sparse.csr_matrix(encoded)
        occurs = with_entries(counts, np.ones(len(counts.data), np.float32)).T
        frequency = occurs @ weight.astype(np.float32)
        rarity = 1 + np.log((1 + len(weight)) / (1 + frequency))

        centred = target - weight @ target / len(target)
        spread = np.sqrt(weight @ (centred**2).sum(axis=1) / len(target)) or 1.0
        shift = occurs @ (weight[:, None] * centred / spread).astype(np.float32)
        effect = np.linalg.norm(shift, axis=1) / (frequency + _PRIOR_TEXTS)
        return NgramWeights((rarity * np.sqrt(np.hypot(effect, _LEAST_EFFECT))).astype(np.float32))


@dataclass(frozen=True)
class NgramWeights:
    """Weights each n-gram, and then gives each text unit length."""

    weights: Array

    def __call__(self, features: Features) -> sparse.csr_matrix:
        counts = sparse.csr_matrix(features)
        entries = counts.data * self.weights.take(counts.indices)
        squared_length = with_entries(counts, entries**2) @ np.ones_like(self.weights)
        entries /= np.repeat(np.sqrt(squared_length), np.diff(counts.indptr))
        return with_entries(counts, entries)


@dataclass(frozen=True)
class VectorSpace:
    """A ridge is blind to this origin and unit, which only keep single precision accurate."""

    origin: Array
    unit: float

    @classmethod
    def of(cls, vectors: Array) -> VectorSpace:
        origin = vectors.mean(axis=0, dtype=float).astype(np.float32)
        return cls(origin, float(np.abs(vectors - origin).max()) or 1.0)

    def encode(self, features: Features) -> Array:
        return (features - self.origin) / np.float32(self.unit)

    def scaling(self, encoded: Features, target: Array, weight: Array) -> Scaling:
        return np.asarray
