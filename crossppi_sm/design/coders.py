"""Labels from several coders: their shares of the votes, in a column for each class."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from .._typing import Array, Cell
from ..errors import DataError, quoted
from ..tables import cells
from .answer_parts import fields_in

_ROUNDING = 0.005  # of a share that was stored with two decimals
_PRINTED_ARRAY = re.compile(r"\[(\s*+(-?[\d.]++|nan),?){2,}\s*\]")


def vote_shares(frame: pd.DataFrame, names: list[str]) -> Array:
    shares = np.column_stack([cells.require_numbers(frame[name]) for name in names])
    total = shares.sum(axis=1, keepdims=True)
    is_bad = (shares < 0).any(axis=1) | (np.abs(total[:, 0] - 1) > _ROUNDING * len(names))
    if is_bad.any():
        raise DataError(
            f"As an outcome, {quoted(names)} are the classes' shares of a row's votes, which sum "
            f"to 1, but a row holds {quoted(shares[is_bad][0])}. Divide counts by their row's "
            "sum. For arithmetic, write I(a + b)."
        )
    return shares / total


def require_all_shares(frame: pd.DataFrame, names: list[str]) -> None:
    """Rows with a gap would pass for unlabeled, and those left would be the most disputed."""
    is_present = np.column_stack([cells.is_present(frame[name]) for name in names])
    if n_partial := np.sum(is_present.any(axis=1) & ~is_present.all(axis=1)):
        raise DataError(
            f"{n_partial:,} rows have some of the shares {quoted(names)} but not all. Write 0 for "
            "a class that got no vote, and leave all of an unlabeled row's shares empty."
        )


def refuse_lists(column: pd.Series) -> None:
    """Also lists that a CSV file has turned into text. A category's levels were declared."""
    if cells.kind_of(column) not in ("text", "damaged number"):
        return
    if lists := [cell for cell in column.dropna() if _is_list(cell)]:
        raise DataError(
            f"The cells of {column.name!r} hold lists, such as {lists[0]!s:.60}, but a label is "
            "one value. With cells = df[name].dropna().explode(), take coders' ratings by "
            "cells.astype(float).groupby(level=0).mean(), and a column for each vote or tag by "
            'pd.crosstab(cells.index, cells, normalize="index"). If each list is a class, write '
            "C() around the name."
        )


def _is_list(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return pd.api.types.is_list_like(cell)
    items = [*map(cells.parse_number, fields_in(cell).values())] if cell[:1] in "[{" else []
    is_interval = len(items) == 2 and items[0] < items[1]  # a class such as "[18, 30]"
    return bool(items or _PRINTED_ARRAY.fullmatch(cell)) and not is_interval
