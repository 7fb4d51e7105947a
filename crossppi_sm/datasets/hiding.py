"""Makes a fully labeled table into an example."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..errors import OptionError
from ..options import check_count, listed


def hide(
    frame: pd.DataFrame, labels: str | list[str], n_labeled: int | None, seed: int
) -> pd.DataFrame:
    frame = frame.reset_index(drop=True)
    if n_labeled is None:
        return frame
    check_count("n_labeled", n_labeled, 1)
    check_count("random_state", seed, 0)
    if n_labeled > len(frame):
        raise OptionError(f"n_labeled={n_labeled:,} is more than the {len(frame):,} rows.")
    shown = np.random.default_rng(seed).permutation(len(frame)) < n_labeled
    return frame.assign(**{name: frame[name].where(shown) for name in listed(labels)})
