"""Joins the partitions of a table, which may differ in their dtypes and categories."""

from __future__ import annotations

from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
import pandas as pd

from .._typing import Cell
from .to_pandas import EXACT_IN_A_FLOAT


def stack_frames(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Keeps the index, and each cell as it is."""
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    columns = {name: _stack_columns([frame[name] for frame in frames]) for name in frames[0]}
    index = frames[0].index.append([frame.index for frame in frames[1:]])
    return pd.DataFrame(columns, copy=False).set_axis(index)


def _stack_columns(parts: list[pd.Series]) -> pd.Series:
    if all(isinstance(part.dtype, pd.CategoricalDtype) for part in parts):
        levels = _merged_levels([part.cat.categories.tolist() for part in parts])
        dtype = pd.CategoricalDtype(levels, parts[0].cat.ordered)
        parts = [part.cat.set_categories(dtype.categories, dtype.ordered) for part in parts]
    elif len({str(part.dtype) for part in parts}) > 1 and not all(map(_fits_a_float, parts)):
        parts = [part.astype(object) for part in parts]
    return pd.concat(parts, ignore_index=True)


def _merged_levels(orders: list[list[Cell]]) -> list[Cell]:
    """All the levels, in an order that agrees with each partition's if there is one."""
    levels = list(dict.fromkeys(level for order in orders for level in order))
    if all(order == levels for order in orders):
        return levels
    with suppress(TypeError):  # levels that cannot be compared
        if all(order == sorted(order) for order in orders):
            return sorted(levels)
    sorter = TopologicalSorter[Cell](dict.fromkeys(levels, ()))
    for earlier, later in (pair for order in orders for pair in pairwise(order)):
        sorter.add(later, earlier)
    with suppress(CycleError):
        return list(sorter.static_order())
    return levels


def _fits_a_float(column: pd.Series) -> bool:
    is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
    return is_plain and (column.dtype.kind == "f" or column.abs().max() < EXACT_IN_A_FLOAT)
