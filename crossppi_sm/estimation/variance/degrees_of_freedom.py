"""Degrees of freedom that follow from the design, for one contrast or several at once.

They are those of Bell and McCaffrey, and of Pustejovsky and Tipton's approximate Hotelling test:
the Wishart law that varies as much as the covariance estimate would if errors were normal,
independent and as large as the information says.

Take coordinates in which the true covariance is I, and let L(g) be unit g's share of it. With
B(g) = L(g) (I - L(g))^-1/2, put M(g, g) = L(g) and M(g, h) = B(g) B(h). If P projects on q
contrasts, the entries of their estimated covariance have the total variance

    noise(P) = sum over g, h of  tr(M P)^2 + tr(M P M P),    and    df = q (q + 1) / noise(P).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ..equation.scores import sum_by
from .jackknife import Leverage
from .units import Units

_MOST_EXACT_COEFFICIENTS = 24  # the exact form holds about p^4 / 8 numbers
_SKETCH_CELLS = 65_536
_FEWEST_BUCKETS = 8
_PLENTY = 1_000  # when every contrast has this many, their differences do not matter
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class DesignDf:
    """What the design says of any contrast's degrees of freedom, in sums over the labeled units.

    `loadings` takes contrasts to the coordinates above; without it, every contrast has `most`.
    noise(P) is a quadratic form in P's upper triangle, and `form` is that form's own upper
    triangle. A model with many coefficients has instead a `sketch`: a few signed sums of the L(g).
    """

    most: float
    are_rows: bool = False
    lost_to_strata: float = 0.0  # added to 1 / df
    loadings: Array | None = None
    form: Array | None = None
    sketch: Array | None = None

    @classmethod
    def of(cls, leverage: Leverage, bread: Array, units: Units) -> DesignDf:
        """For `bread @ score`, where `leverage` holds shares of the score's variance."""
        are_rows, total = units.cluster_keys is None, units.stratum_sizes.sum()
        total = units.n_labeled if units.has_fixed_counts else total
        free = max(total - np.sum(~units.is_lonely), 1)  # centring within strata spends the rest
        _, n_equations, size = leverage.roots.shape
        fitted = size // n_equations if are_rows else 1
        most = float(max(min(units.n_labeled - fitted, free), 1))
        lost = max(1 / free - 1 / max(total - 1, 1), 0.0)
        limits = cls(most, are_rows, float(lost))
        restore = np.kron(np.eye(bread.shape[1] // size), leverage.restore)
        return limits.measured(leverage, bread @ restore.T, units.of_labeled_row)

    def measured(self, leverage: Leverage, loadings: Array, unit_of_row: Array) -> DesignDf:
        traces = np.bincount(unit_of_row, leverage.of_rows)
        weighted = leverage.roots * np.sqrt(traces[unit_of_row])[:, None, None]
        weighted = weighted.reshape(-1, weighted.shape[2])
        if np.linalg.eigvalsh(weighted.T @ weighted)[-1] * _PLENTY < 1:  # a bound on 1 / df
            return self
        if loadings.shape[1] == weighted.shape[1] <= _MOST_EXACT_COEFFICIENTS:
            return replace(self, loadings=loadings, form=_exact_form(leverage, unit_of_row))
        return replace(self, loadings=loadings, sketch=_sketch(leverage, unit_of_row, traces))

    def through(self, jacobian: Array) -> DesignDf:
        """The same for `jacobian @ coefficients`."""
        return self if self.loadings is None else replace(self, loadings=jacobian @ self.loadings)

    def of_each(self, matrix: Array) -> Array:
        """The degrees of freedom of each row of `matrix`, on its own."""
        if self.loadings is None:
            return np.full(len(matrix), self.most)
        batches = 1 + matrix.shape[0] * self.loadings.shape[1] * 12 // _CELLS_AT_ONCE
        noise = [
            self._noise(_unit_length(part @ self.loadings)[:, None, :])
            for part in np.array_split(matrix, batches)
        ]
        return self._df(np.concatenate(noise), 1)

    def of_all(self, matrix: Array) -> float:
        """The degrees of freedom of the covariance of all the rows of `matrix`."""
        if self.loadings is None:
            return self.most
        _, lengths, axes = np.linalg.svd(_unit_length(matrix @ self.loadings), full_matrices=False)
        axes = axes[lengths >= 1e-10 * lengths[0]]
        return float(self._df(self._noise(axes[None]), len(axes))[0])

    def _noise(self, axes: Array) -> Array:
        """noise(P) for each set of orthonormal axes, of shape (sets, axes, coefficients)."""
        if self.sketch is not None:
            flat, noise = axes.reshape(-1, self.sketch.shape[1]), np.zeros(len(axes))
            for bucket in self.sketch:
                seen = (flat @ bucket).reshape(axes.shape) @ axes.transpose(0, 2, 1)
                noise += np.trace(seen, axis1=1, axis2=2) ** 2 + (seen**2).sum(axis=(1, 2))
            return noise
        first, second = np.triu_indices(axes.shape[2])
        projectors = (axes[:, :, first] * axes[:, :, second]).sum(axis=1)
        form = np.zeros((len(first), len(first)))
        form[np.triu_indices(len(first))] = self.form
        return np.einsum("ij,ij->i", projectors @ form, projectors)

    def _df(self, noise: Array, rank: int) -> Array:
        df = rank * (rank + 1) / np.maximum(noise, 1e-12)
        if self.sketch is not None:
            df = df - 1  # stands in for the M(g, h), as it does exactly for a mean
        if self.are_rows:
            # These are for an unbiased variance. The jackknife's is too large by 1 / df or more,
            # which already pays for about half of what t adds to the normal critical value.
            df = 2 * df - 1
        return np.clip(1 / (1 / np.maximum(df, 1) + self.lost_to_strata), 1, self.most)


def _unit_length(vectors: Array) -> Array:
    largest = np.abs(vectors).max(axis=1, keepdims=True, initial=1e-300)
    vectors = vectors / largest
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


def _exact_form(leverage: Leverage, unit_of_row: Array) -> Array:
    size = leverage.roots.shape[2]
    first, second = np.triu_indices(size)
    place = np.zeros((size, size), int)
    place[first, second] = place[second, first] = np.arange(len(first))

    moments = np.zeros((3, len(first), len(first)))  # of L, of B and of B^2
    for _, values, directions in leverage.spectra(unit_of_row, size**2):
        # Where a unit has all the leverage, its residuals vanish: a pseudo-inverse.
        root = np.where(values < 1 - 1e-4, values / np.sqrt(np.maximum(1 - values, 1e-4)), 0)
        for total, scale in zip(moments, (values, root, root**2), strict=True):
            matrices = (directions.transpose(0, 2, 1) * scale[:, None, :]) @ directions
            entries = matrices[:, first, second]
            total += entries.T @ entries
    own, roots, squares = moments[:, place[:, :, None, None], place]
    # The sum over g and h of M[a, b] M[c, d].
    pairs = own - squares + np.tensordot(roots, roots, ([1, 3], [0, 2])).transpose(0, 2, 1, 3)
    tensor = (pairs + pairs.transpose(1, 2, 3, 0)).reshape(size**2, size**2)
    form = sum_by(place.ravel(), sum_by(place.ravel(), tensor, len(first)).T, len(first))
    return (form + form.T - np.diag(np.diag(form)))[np.triu_indices(len(first))]


def _sketch(leverage: Leverage, unit_of_row: Array, traces: Array) -> Array:
    """With random signs, a bucket's square is on average the sum of its units' squares."""
    size = leverage.roots.shape[2]
    n_buckets = min(max(_SKETCH_CELLS // size**2, _FEWEST_BUCKETS), len(traces))
    # The units of a rare group have like leverage, so dealing in that order keeps them apart.
    order = np.argsort(np.argsort(np.round(traces, 7), kind="stable"))[unit_of_row]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(traces))[order]
    buckets = []
    for bucket in range(n_buckets):
        inside = order % n_buckets == bucket
        roots = leverage.roots[inside]
        buckets.append(np.tensordot(roots * signs[inside, None, None], roots, ([0, 1], [0, 1])))
    return np.array(buckets)
