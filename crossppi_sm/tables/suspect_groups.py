"""Warns of values that count as different groups but may be one, and the other way round."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from .._typing import Cell
from ..errors import CrossPPIWarning, DataWarning, quoted
from . import cells
from .groups import groups_of
from .times import looks_like_date

_WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:\.0+)?")


def check_groups(columns: Sequence[pd.Series], notes: list[CrossPPIWarning]) -> None:
    """`columns` are one column of effects, clusters or strata, as each table holds it."""
    name = str(columns[0].name)
    are_numbers = [cells.has_number_dtype(column) for column in columns]
    texts = {
        value.strip()
        for column, is_number in zip(columns, are_numbers, strict=True)
        if not (is_number or cells.has_time_dtype(column))
        for value in cells.CodedColumn.of(column).used()
        if isinstance(value, str)
    }
    spellings = sorted(texts)
    found: list[CrossPPIWarning] = []
    warn_of_near_duplicates(name, spellings, found)
    warn_of_missing_value_marks(name, spellings, found)
    if not any(are_numbers):
        _warn_of_padded_numbers(name, spellings, found)
    elif texts and all(cells.exact_number(text) is None for text in texts):
        found.append(
            DataWarning(
                f"Column {name!r} holds numbers in one table and text such as {spellings[0]!r} in "
                "another, so the tables share no group. If they should, use the same codes in both."
            )
        )
    if texts and _has_unmatched_times(columns, texts):
        found.append(
            DataWarning(
                f"Column {name!r} holds times in one table and text such as {spellings[0]!r} in "
                "another, so the tables share no group. If they should, convert the text with "
                "pd.to_datetime(..., format=...)."
            )
        )
    warn_of_lost_digits(columns, found)
    said = set(map(str, notes))
    notes.extend(note for note in found if str(note) not in said)


def warn_of_near_duplicates(name: str, values: list[Cell], notes: list[CrossPPIWarning]) -> None:
    if alike := cells.near_duplicates(values):
        notes.append(
            DataWarning(
                f"In {name!r}, the values {quoted(alike)} differ only in case or spaces, or as "
                "little, and count as different. If they are the same, clean them, as with "
                ".str.strip(' .').str.lower()."
            )
        )


def warn_of_missing_value_marks(
    name: str, levels: list[Cell], notes: list[CrossPPIWarning]
) -> None:
    if marks := list(filter(cells.is_gap_mark, levels)):
        notes.append(
            DataWarning(
                f"In {name!r}, the text {quoted(marks)} counts as a value like any other. If it "
                "stands for a missing value, replace it with None."
            )
        )


def warn_of_lost_digits(columns: Iterable[pd.Series], notes: list[CrossPPIWarning]) -> None:
    """Past some size floats skip whole numbers, and codes that differ by little become one."""
    for column in columns:
        if not types.is_float_dtype(column.dtype):
            continue
        precision = np.finfo(getattr(column.dtype, "numpy_dtype", None) or _plain_dtype(column))
        largest = np.nanmax(np.abs(cells.read_numbers(column)[0]), initial=0)
        if largest > 2.0 ** (precision.nmant + 1):
            notes.append(
                DataWarning(
                    f"Column {column.name!r} holds codes as large as {largest:.3g} in "
                    f"{precision.dtype}, which cannot keep all their digits, so different groups "
                    "may have merged. Read it as text, or as whole numbers with dtype='Int64'."
                )
            )
            return


def _has_unmatched_times(columns: Sequence[pd.Series], texts: set[str]) -> bool:
    """Whether some table holds times, and another only text such as "Q1 2020" that is none."""
    are_times = [cells.has_time_dtype(c) or _holds_dates(c) for c in columns]
    if all(are_times) or not any(are_times) or any(map(looks_like_date, texts)):
        return False
    groups = groups_of(columns[0])
    first, *others = (set(groups.names(cells.CodedColumn.of(c).used())) for c in columns)
    return all(map(first.isdisjoint, others))


def _holds_dates(column: pd.Series) -> bool:
    return column.dtype == object and types.infer_dtype(column) in ("date", "datetime", "period")


def _plain_dtype(column: pd.Series) -> np.dtype:
    return getattr(column.dtype, "subtype", column.dtype)  # of a sparse column


def _warn_of_padded_numbers(name: str, texts: list[str], notes: list[CrossPPIWarning]) -> None:
    spellings = defaultdict(list)
    for text in texts:
        if number := _WHOLE_NUMBER.fullmatch(text):
            spellings[number[1]].append(text)
    if alike := [text for same in spellings.values() if len(same) > 1 for text in same]:
        notes.append(
            DataWarning(
                f"In {name!r}, the texts {quoted(alike, 4)} spell the same numbers, and count as "
                "different. If they are the same, convert them with pd.to_numeric."
            )
        )
