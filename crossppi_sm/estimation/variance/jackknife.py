"""The delete-one jackknife, in closed form."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..equation.sample import Labeled
from ..equation.scores import Scores
from ..equation.solver import positive_inverse
from .tuning import Tuning
from .units import Units

# A unit that alone determines a coefficient has leverage 1, and cannot be deleted.
HIGHEST_LEVERAGE = 0.99
_CELLS_AT_ONCE = 4_000_000


class Spectrum(NamedTuple):
    """The leverage matrices of some units, as eigenvalues and eigenvectors."""

    units: Array
    values: Array  # (units, rank)
    directions: Array  # (units, rank, coefficients)


@dataclass(frozen=True)
class Leverage:
    """How much of the labeled rows' information each labeled unit holds.

    `roots` has shape (rows, equations, coefficients), and the squares of its rows add up to the
    identity. `whiten` takes a score to those coordinates, and `restore` takes it back. Equations
    that are independent and alike, as those of class shares are, may have the leverage of one.
    """

    roots: Array
    whiten: Array
    restore: Array

    @classmethod
    def of(cls, labeled: Labeled, information: Array) -> Leverage:
        weighted = information * labeled.share[:, None, None]
        if weighted.shape[1] == 1:
            factor = np.sqrt(weighted)
        else:
            values, vectors = np.linalg.eigh(weighted)
            factor = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]).transpose(0, 2, 1)
        roots = factor[:, :, :, None] * labeled.rows.x[:, None, None, :]
        return cls.of_roots(roots.reshape(*factor.shape[:2], -1))

    @classmethod
    def of_roots(cls, roots: Array) -> Leverage:
        flat = roots.reshape(-1, roots.shape[2])
        values, vectors = np.linalg.eigh(positive_inverse(flat.T @ flat))
        scale = np.sqrt(np.maximum(values, 1e-14 * values.max()))
        whiten = vectors * scale
        return cls((flat @ whiten).reshape(roots.shape), whiten, (vectors / scale).T)

    def of_variance(self, share: Array) -> Leverage:
        """Shares of the score's variance, in which a row's weight counts twice."""
        if np.ptp(share) == 0:
            return self
        weighted = self.of_roots(self.roots * np.sqrt(share / share.mean())[:, None, None])
        return Leverage(
            weighted.roots, self.whiten @ weighted.whiten, weighted.restore @ self.restore
        )

    @property
    def of_rows(self) -> Array:
        """Each row's leverage, summed over the equations."""
        return np.einsum("imp,imp->i", self.roots, self.roots)

    def spectra(self, unit_of_row: Array, cells_per_unit: int = 1) -> Iterator[Spectrum]:
        """Units of one size go together, in batches that leave room for the caller's cells."""
        order, sizes = np.argsort(unit_of_row, kind="stable"), np.bincount(unit_of_row)
        starts = np.cumsum(sizes) - sizes
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            batches = min(1 + len(alike) * cells_per_unit // _CELLS_AT_ONCE, len(alike))
            for units in np.array_split(alike, batches):
                roots = self.roots[order[starts[units, None] + np.arange(size)]]
                roots = roots.reshape(len(units), -1, self.roots.shape[2])
                if roots.shape[1] == 1:
                    lengths = np.linalg.norm(roots, axis=2)
                    directions = roots / np.maximum(lengths, 1e-100)[:, :, None]
                else:
                    _, lengths, directions = np.linalg.svd(roots, full_matrices=False)
                yield Spectrum(units, lengths**2, directions)

    def inflate(self, scores: Array, unit_of_row: Array, power: float = 1.0) -> Array:
        """Apply (I - a unit's leverage)^-power to its score."""
        scores = scores.reshape(len(scores), -1, len(self.whiten)) @ self.whiten
        for units, values, directions in self.spectra(unit_of_row):
            growth = (1 - np.minimum(values, HIGHEST_LEVERAGE)) ** -power - 1
            along = scores[units] @ directions.transpose(0, 2, 1)
            scores[units] += (along * growth[:, None, :]) @ directions
        return (scores @ self.restore).reshape(len(scores), -1)


def jackknife(scores: Scores, tuning: Tuning, leverage: Leverage, units: Units) -> Array:
    """`scores.influence`, with each labeled unit's row replaced by the effect of deleting it.

    Deleting a labeled unit removes its score, its share of the information and its say in
    lambda. No learner is refitted. Leverage is measured among the labeled rows whatever lambda
    is: their net weight vanishes at lambda = 1, but the learner leans on them instead.

    With influence u_i, leverage L_i and Hessian H, deleting labeled unit i moves theta by H^-1 d_i:

        d_i = (I - L_i)^-1 u_i + (c - c_without_i) * drift,    variance = (n-1)/n sum d_i d_i'
    """
    n, c = units.n_labeled, tuning.c
    influence = scores.influence(c)
    deletions = leverage.inflate(influence[:n], units.of_labeled_row)
    if tuning.deleted is not None:
        deletions += np.outer(c - tuning.deleted, scores.drift)
    # The jackknife's own (n - 1)/n, and once more to undo the design's n/(n - 1).
    has_factor = units.inflation.max() > 1
    influence[:n] = deletions * ((n - 1) / n) ** (1.0 if has_factor else 0.5)
    return influence
