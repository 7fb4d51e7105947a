"""One 64-bit key for a combination of groups, each of which has its own."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._typing import Array

_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def combined_keys(first: Array, second: Array) -> Array:
    """The two are mixed differently, so that (1, 2) is not (2, 1)."""
    return pd.util.hash_array(first) + second * _ODD_MULTIPLIER
