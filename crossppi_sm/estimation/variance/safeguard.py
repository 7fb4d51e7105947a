"""One lambda serves the whole fit, but a part that it would harm keeps its labeled-only estimate.

The parts are blocks of contrasts, of shape (blocks, contrasts, coefficients), that span the
coefficients. The choice rests on the plain sandwich, so that `cov_type` does not move an estimate.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg

from ..._typing import Array
from .degrees_of_freedom import DesignDf
from .expansion import Expansion

# With fewer degrees of freedom, the smaller of two variances is too often small by chance.
_LEAST_DF = 10
# Contrasts that are picked from the data need this many standard errors of harm.
_EVIDENCE_NEEDED = 2.5


def design_cells(x: Array, n_equations: int) -> Array | None:
    """A block for each distinct row of a design with as many coefficients, as means by group."""
    size = x.shape[1]
    keys = x @ np.random.default_rng(0).normal(size=size)  # equal keys mean equal rows
    order = np.argsort(keys)
    firsts = order[np.append(True, np.diff(keys[order]) > 1e-9)]
    if len(firsts) != size:
        return None
    return np.array([np.kron(np.eye(n_equations), cell) for cell in x[firsts]])


def safeguard(
    ours: Expansion, alone: Expansion, blocks: Array | None, design_df: Callable[[], DesignDf]
) -> list[Expansion]:
    """Parts of the two solutions that add up to the estimate.

    Without `blocks`, the contrasts are those that are uncorrelated in both fits.
    """
    covariances = ours.sandwich, alone.sandwich
    if not np.isfinite(covariances).all():
        return [ours]
    if blocks is not None:
        harmed = _is_harmed(blocks, *covariances)
    else:
        try:
            axes = linalg.eigh(covariances[0], np.add(*covariances))[1]
        except linalg.LinAlgError:  # some contrast has no variance in either fit
            return [ours]
        blocks = axes.T[:, None, :]
        excess = (ours.plain_moves @ axes) ** 2 - (alone.plain_moves @ axes) ** 2
        noise = np.sqrt(len(excess)) * excess.std(axis=0)
        harmed = _is_harmed(blocks, *covariances) & (excess.sum(axis=0) > _EVIDENCE_NEEDED * noise)
    if harmed.any() and len(blocks) > 1:  # a lone block is what lambda was tuned for
        df = design_df()
        harmed[harmed] = [df.of_all(block) >= _LEAST_DF for block in blocks[harmed]]
        if harmed.any():
            flat = blocks.reshape(-1, blocks.shape[2])
            onto = np.linalg.solve(flat, flat * np.repeat(harmed, blocks.shape[1])[:, None])
            return [ours.part(np.eye(len(onto)) - onto), alone.part(onto)]
    return [ours]


def _is_harmed(blocks: Array, ours: Array, alone: Array) -> Array:
    flat = blocks.reshape(-1, blocks.shape[2])
    ours, alone = (
        (flat @ cov).reshape(blocks.shape) @ blocks.transpose(0, 2, 1) for cov in (ours, alone)
    )
    # A contrast's share is 1/2 when the two are equal. It is 0, and says nothing, where the labels
    # cannot vary: for the sum of a group's class shares, or for a class that they lack.
    shares = np.linalg.eigvals(np.linalg.pinv(ours + alone, 1e-12, hermitian=True) @ alone).real
    return np.where(shares > 1e-9, shares - 0.5, 0).sum(axis=1) < 0
