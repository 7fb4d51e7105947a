"""The delete-one jackknife, in closed form, and its degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .sample import Labeled
from .scores import Scores, Units
from .solver import positive_inverse
from .tuning import Tuning

# A unit that alone determines a coefficient has leverage 1, and cannot be deleted.
_HIGHEST_LEVERAGE = 0.99


@dataclass(frozen=True)
class Leverage:
    """How much of the labeled rows' information each labeled unit holds.

    `roots` has shape (rows, equations, coefficients), and the squares of its rows add up to the
    identity. `whiten` takes a score to those coordinates, and `restore` takes it back.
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
        n, m = factor.shape[:2]
        roots = (factor[:, :, :, None] * labeled.rows.x[:, None, None, :]).reshape(n * m, -1)
        values, vectors = np.linalg.eigh(positive_inverse(roots.T @ roots))
        scale = np.sqrt(np.maximum(values, 1e-14 * values.max()))
        whiten = vectors * scale
        return cls((roots @ whiten).reshape(n, m, -1), whiten, (vectors / scale).T)

    def inflate(self, scores: Array, unit_of_row: Array) -> Array:
        """Apply (I - a unit's leverage)^-1 to its score. Units of one size go together."""
        scores = scores @ self.whiten
        order, sizes = np.argsort(unit_of_row, kind="stable"), np.bincount(unit_of_row)
        starts = np.cumsum(sizes) - sizes
        for size in np.unique(sizes):
            units = np.flatnonzero(sizes == size)
            roots = self.roots[order[starts[units, None] + np.arange(size)]]
            roots = roots.reshape(len(units), -1, scores.shape[1])
            if roots.shape[1] == 1:
                lengths = np.linalg.norm(roots, axis=2)
                directions = roots / np.maximum(lengths, 1e-100)[:, :, None]
            else:
                _, lengths, directions = np.linalg.svd(roots, full_matrices=False)
            leverage = np.minimum(lengths**2, _HIGHEST_LEVERAGE)
            along = np.einsum("ukp,up->uk", directions, scores[units]) * leverage / (1 - leverage)
            scores[units] += np.einsum("uk,ukp->up", along, directions)
        return scores @ self.restore


def jackknife(
    scores: Scores, tuning: Tuning, bread: Array, leverage: Leverage, units: Units
) -> tuple[Array, Array]:
    """The covariance of `bread @ score`, and each coefficient's degrees of freedom.

    With influence u_i, leverage L_i and H^-1 = `bread`, deleting labeled unit i moves theta by

        d_i = H^-1 [ (I - L_i)^-1 u_i + (c - c_without_i) * drift ],    cov = (n-1)/n sum d_i d_i'

    to which the unlabeled units add their plain influence.

    Deleting a labeled unit removes its score, its share of the information and its say in
    lambda. No learner is refitted. Leverage is measured among the labeled rows whatever lambda
    is: their net weight vanishes at lambda = 1, but the learner leans on them instead.
    """
    n, c = units.n_labeled, tuning.c
    influence = scores.influence(c)
    deletions = leverage.inflate(influence[:n], units.of_labeled_row)
    if tuning.deleted is not None:
        deletions += np.outer(c - tuning.deleted, scores.drift)
    # The jackknife's own (n - 1)/n, and once more to undo the design's n/(n - 1).
    has_factor = units.inflation.max() > 1
    influence[:n] = deletions * ((n - 1) / n) ** (1.0 if has_factor else 0.5)
    influence = influence @ bread.T
    cov = influence.T @ influence + c**2 * bread @ scores.scatter @ bread.T
    return cov, _satterthwaite(influence[:n], np.diag(cov), units, leverage)


def _satterthwaite(influence: Array, variance: Array, units: Units, leverage: Leverage) -> Array:
    """The degrees of freedom of the chi-squared law that varies as much as this variance does."""
    n, total = units.n_labeled, units.stratum_sizes.sum()
    free = total - np.sum(~units.is_lonely)  # centring within strata repeats information
    _, n_equations, n_coefficients = leverage.roots.shape
    fitted = n_coefficients // n_equations if units.cluster_keys is None else 1
    most = max(min(n - fitted, free), 1)
    shares = influence**2 / np.maximum(variance, 1e-300)
    df = 2 / np.maximum(n * shares.var(axis=0), 1e-12)
    if len(units.stratum_sizes) > 1:
        df *= free / total
    return np.clip(df, min(3, most), most)
