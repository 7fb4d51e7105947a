"""How much say the pairs get, beside the rows, in an estimate from both. The rule is our own."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._typing import Array

_LUCK = 0.01
# As in two-step GMM: the first step's variance sets the scale of each direction for the second.
_STEPS = 2


def share_of_pairs(by_rows: Array, by_pairs: Array, n_free: float) -> float:
    """The blend with the least variance, from each labeled unit's scores in the two estimates.

    Few pairs can look precise by luck, so their variance is taken at its upper 99% limit, for
    their `n_free` degrees of freedom.
    """
    rows, cross = by_rows.T @ by_rows, by_rows.T @ by_pairs
    cross = (cross + cross.T) / 2
    pairs = by_pairs.T @ by_pairs * upper_limit(n_free)
    share = 0.0
    for _ in range(_STEPS):
        variance = (1 - share) ** 2 * rows + 2 * share * (1 - share) * cross + share**2 * pairs
        metric = np.linalg.pinv(variance, rcond=1e-10, hermitian=True)
        gain, cost = np.sum(metric * (rows - cross)), np.sum(metric * (rows - 2 * cross + pairs))
        share = float(np.clip(gain / max(cost, 1e-300), 0, 1))
    return share


def upper_limit(n_free: float) -> float:
    """That of a variance, over its estimate."""
    n_free = max(n_free, 1)
    return float(n_free / special.chdtri(n_free, 1 - _LUCK))
