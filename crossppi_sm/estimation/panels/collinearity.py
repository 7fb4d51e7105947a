"""What the fixed effects and the other covariates leave of a column, beyond its rounding error."""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from .products import row_blocks
from .sweep import Sweep

NO_VARIATION = 1e-7  # what is left of a column, as a share of its spread


def swept_exactly(sweep: Sweep, columns: Array, rounding: Array) -> Array:
    """The swept columns, exactly zero where only their `rounding` error is left."""
    if not sweep.groups:
        return columns
    swept = sweep(columns)
    spread, left = (np.apply_along_axis(np.std, 0, each) for each in (columns, swept))
    swept *= left > np.maximum(NO_VARIATION * spread, rounding)
    return swept


def triangle_of(columns: Array, share: Array) -> Array:
    """A few rows with the same sums of squares and products, which can stand for them all."""
    triangle = columns[:0]
    for rows in row_blocks(columns):
        block = columns[rows] * np.sqrt(share[rows, None])
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block]), mode="r"))
    return triangle


def orthonormal_axes(triangle: Array, rounding: Array) -> Array:
    """For each column, the combination that gives what those before it leave, at unit length.

    That is Gram-Schmidt. The combination is zero if only the `rounding` error of them all is left.
    """
    size = triangle.shape[1]
    axes, combinations = np.zeros((len(triangle), size)), np.zeros((size, size))
    for j, combination in enumerate(np.eye(size)):
        for _ in range(2):  # the second pass takes out the first one's rounding error
            combination = combination - combinations @ (triangle @ combination @ axes)
        left = triangle @ combination
        length, whole = np.linalg.norm(left), np.linalg.norm(triangle[:, j])
        if length > max(NO_VARIATION * whole, np.linalg.norm(combination * rounding)):
            axes[:, j], combinations[:, j] = left / length, combination / length
    return combinations


def is_redundant(triangle: Array, rounding: Array) -> Array:
    """Whether each column follows from those before it."""
    return is_zero(orthonormal_axes(triangle, rounding))


def is_zero(columns: Array) -> Array:
    return np.asarray(~columns.any(axis=0))
