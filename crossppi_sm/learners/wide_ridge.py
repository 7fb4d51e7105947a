"""Ridge regression on more features than rows, for several penalties at the cost of one.

The dual system (K + penalty) a = y is solved within the Krylov space of K and y, which is the same
for every penalty (Lanczos). K is never formed, so the time is linear in the number of rows.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._typing import Array
from ..predictors.features import Features

PENALTIES = np.logspace(-1, 2, 7)  # for features whose variances sum to 1
_STEPS = 30
_ROUGH_STEPS = 10
_ROUGH_PENALTY = 2  # its place among the penalties
_EXHAUSTED = 1e-6  # in single precision, a smaller share of a step is rounding


class WideRidge:
    """Has a free intercept. Weights must average 1."""

    def __init__(self, features: Features, weight: Array) -> None:
        self.features, self.transposed = features, features.T
        self.weight, self.root_weight = weight, np.sqrt(weight)[:, None]
        self.mean = self.transposed @ weight.astype(np.float32) / len(weight)
        mean_square = weight @ _squared_lengths(features) / len(weight)
        variance = mean_square - self.mean @ self.mean
        self.variance = variance if variance > 1e-4 * mean_square else np.inf

    def duals(self, target: Array, steps: int = _STEPS) -> Array:
        """Of shape (penalties, rows, target columns)."""
        start = self._centred(target) * self.root_weight
        basis, tridiagonal = self._lanczos(start, steps)
        values, vectors = np.linalg.eigh(tridiagonal)
        first = vectors[:, 0, :] * np.linalg.norm(start, axis=0)[:, None]
        shrunk = first[:, :, None] / (np.maximum(values, 0)[:, :, None] + PENALTIES)
        return (basis.transpose(0, 2, 1) @ (vectors @ shrunk)).transpose(2, 1, 0)

    def coefficients(self, dual: Array) -> Array:
        row_shares = dual * self.root_weight
        # Shares that sum to 0 are blind to the features' mean.
        row_shares -= self.weight[:, None] * row_shares.mean(axis=0)
        return self.transposed @ (row_shares / self.variance).astype(np.float32)

    def hinge_weights(self, target: Array) -> Array:
        """Weights for a target of 0 and 1, without the rows that a rough fit puts beyond theirs.

        A ridge pays for being too sure of an easy row. Refitting with these weights is one Newton
        step towards the squared hinge loss of a support vector machine, which does not.
        """
        beta = self.coefficients(self.duals(target, _ROUGH_STEPS)[_ROUGH_PENALTY])
        excess = self._centred(self.features @ beta - target)
        is_beyond = (excess * (2 * target - 1))[:, 0] > _EXHAUSTED
        weight = np.where(is_beyond, 0, self.weight)
        return weight / weight.mean()

    def _centred(self, values: Array) -> Array:
        return values - self.weight @ values / len(values)

    def _kernel_times(self, dual: Array) -> Array:
        return self._centred(self.features @ self.coefficients(dual)) * self.root_weight

    def _lanczos(self, start: Array, steps: int) -> tuple[Array, Array]:
        """For each target column, an orthonormal basis (steps, rows), and K in that basis."""
        n, k = start.shape
        steps = min(steps, self.features.shape[1] + 1)  # the space can grow no further
        basis, tridiagonal = np.zeros((k, steps, n)), np.zeros((k, steps, steps))
        residual, floor = start.T, np.zeros(k)
        for step in range(steps):
            length = np.linalg.norm(residual, axis=1)
            basis[:, step] = residual / np.where(length > floor, length, np.inf)[:, None]
            image = self._kernel_times(basis[:, step].T).T
            earlier = basis[:, : step + 1]
            overlap = earlier @ image[:, :, None]
            tridiagonal[:, step, : step + 1] = overlap[:, :, 0]  # eigh reads the lower triangle
            residual = image - (overlap.transpose(0, 2, 1) @ earlier)[:, 0]
            floor = np.maximum(floor, _EXHAUSTED * np.linalg.norm(image, axis=1))
        return basis, tridiagonal


def _squared_lengths(features: Features) -> Array:
    if isinstance(features, np.ndarray):
        return np.einsum("ij,ij->i", features, features)
    return with_entries(features, features.data**2) @ np.ones(features.shape[1], np.float32)


def with_entries(matrix: sparse.csr_matrix, entries: Array) -> sparse.csr_matrix:
    """SciPy's own arithmetic would first merge entries that share a column."""
    return sparse.csr_matrix((entries, matrix.indices, matrix.indptr), matrix.shape)
