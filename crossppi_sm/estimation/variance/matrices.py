"""Comparisons of two covariance matrices that do not depend on the coordinates."""

from __future__ import annotations

import numpy as np

from ..._typing import Array


def common_axes(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """Contrasts that both leave uncorrelated, scaled so that their two variances add up to 1.

    Returns the first's variances, the contrasts as columns, and the matrix that undoes them.
    """
    total = first + second
    if not np.isfinite(total).all():  # an overflow, which the fit reports
        return np.zeros(0), np.zeros((len(total), 0)), np.zeros((len(total), 0))
    values, vectors = np.linalg.eigh(total)
    kept = values > 1e-14 * max(values[-1], 1e-280)
    whiten = vectors[:, kept] / np.sqrt(values[kept])
    shares, rotation = np.linalg.eigh(whiten.T @ first @ whiten)
    axes = whiten @ rotation
    return shares, axes, total @ axes


def excess_over(first: Array, second: Array) -> Array:
    """What to add to `second` so that no contrast has less variance in it than in `first`."""
    shares, _, restore = common_axes(first, second)
    return (restore * np.maximum(2 * shares - 1, 0)) @ restore.T
