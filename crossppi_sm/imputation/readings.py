"""Is the label read off, as an amount is from a text, or merely forecast?"""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._typing import Array
from ..design.build import Design

# The usual gap between a row's two ranks, as a share of the rows, for noise of about 0.15 sd.
_NEAR_RANKS = 0.03
_FEWEST_VALUES = 10


def reading_exactness(design: Design) -> float:
    """1 if some given column, on any scale, orders most rows as the outcome does, down to 0."""
    outcome, predictors = design.outcome, design.reader.predictors
    if not design.columns.imputes_outcome or outcome.classes is not None or outcome.is_binary:
        return 0.0
    frame = design.rows.labeled.frame
    names = {*design.columns.predictions, *(predictors.columns if predictors else ())}
    given = [frame[name] for name in names if name not in design.columns.observed]
    numbers = [c.to_numpy(float, na_value=np.nan) for c in given if c.dtype.kind in "fiu"]
    if design.labeled.predictions is not None:
        numbers.append(design.labeled.predictions[:, 0])
    # A row for each value: ties, such as many zeros, would agree whatever a column is worth.
    rows = np.unique(outcome.values[:, 0], return_index=True)[1]
    return max((_exactness(column[rows]) for column in numbers), default=0.0)


def _exactness(in_order_of_labels: Array) -> float:
    ranks = pd.Series(in_order_of_labels).dropna().rank().to_numpy()
    if len(ranks) < _FEWEST_VALUES:
        return 0.0
    usual_gap = np.median(np.abs(ranks - np.arange(1, len(ranks) + 1))) / len(ranks)
    return max(1 - float(usual_gap / _NEAR_RANKS) ** 2, 0.0)
