"""One lambda serves the whole fit, but need not be paid for by a group that is predicted badly."""

from __future__ import annotations

import numpy as np

from .._typing import Array

# With fewer degrees of freedom, the smaller of two variances is too often small by chance.
LEAST_DF_TO_CHOOSE = 10


def design_cells(x: Array) -> Array | None:
    """The design's distinct rows, if it has a coefficient for each, as for means by group."""
    size = x.shape[1]
    keys = x @ np.random.default_rng(0).normal(size=size)  # equal keys mean equal rows
    order = np.argsort(keys)
    firsts = order[np.append(True, np.diff(keys[order]) > 1e-9)]
    return x[firsts] if len(firsts) == size > 1 else None


def harmed_blocks(contrasts: Array, ours: Array, alone: Array) -> Array:
    """Which blocks of contrasts vary more under the covariance `ours` than under `alone`.

    `contrasts` has shape (blocks, contrasts, coefficients).
    """
    flat = contrasts.reshape(-1, contrasts.shape[2])
    ours, alone = (
        (flat @ cov).reshape(contrasts.shape) @ contrasts.transpose(0, 2, 1)
        for cov in (ours, alone)
    )
    # Each share is 1/2 when the two are equal. Labels that are all alike show nothing.
    shares = np.linalg.pinv(ours + alone, hermitian=True) @ alone
    share = np.trace(shares, axis1=1, axis2=2) / contrasts.shape[1]
    return (share > 1e-9) & (share < 0.5)


def projection_on(contrasts: Array, chosen: Array) -> Array:
    """The matrix that keeps the chosen blocks of contrasts, and sets the others to zero."""
    flat = contrasts.reshape(-1, contrasts.shape[2])
    return np.linalg.solve(flat, flat * np.repeat(chosen, contrasts.shape[1])[:, None])
