"""The order of the levels of i(), where sorting them as text would scramble time."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from functools import lru_cache

import numpy as np
import pandas as pd

from .._typing import Array, Cell
from ..tables.cells import parse_number
from ..tables.times import AmbiguousDates, TimeReader, looks_like_date

_DURATIONS = TimeReader(np.dtype("timedelta64[us]"))
_UNIT = re.compile(" (day|hour|min|sec)")


@lru_cache(maxsize=16)  # each block of rows asks again
def time_order(levels: tuple[Cell, ...]) -> list[int] | None:
    """The levels' places from first to last; None if they look like times of unknown order.

    Any order but that of text was declared, and stays. One level, such as "never", may be no
    time, and goes last.
    """
    texts, as_given = list(map(str, levels)), list(range(len(levels)))
    if texts != sorted(texts):
        return as_given
    with suppress(AmbiguousDates):
        for times in _readings(pd.Series(list(levels), dtype=object)):
            if _are_read(times):
                return np.argsort(times, kind="stable").tolist()
        # Such as "Apr" before "Jan", "week 10" before "week 2", or "Q1 2019" before "Q2 2018".
        yearless = np.array([_moment(text, needs_year=False) for text in texts])
        numbers = [sorted(map(float, re.findall(r"\d+", text)), reverse=True) for text in texts]
        numbers = list(filter(None, numbers))
        are_numbered = len({re.sub(r"\d+", "", text) for text in texts}) < len(texts)
        is_scrambled = (
            are_numbered and len(numbers) >= len(texts) - 1 and numbers != sorted(numbers)
        )
        if not (is_scrambled or (_are_read(yearless) and (np.diff(yearless) < 0).any())):
            return as_given
    return None


def _readings(levels: pd.Series) -> Iterator[Array]:
    """As numbers, as durations and as dates, with NaN for a level that is none."""
    yield np.array([parse_number(level) for level in levels])
    # Unasked, pandas would take the likes of "18-24" for durations.
    lasts = [isinstance(level, timedelta) or bool(_UNIT.search(str(level))) for level in levels]
    yield _DURATIONS.read_seconds(levels.where(lasts))[0]
    if dates := TimeReader.of(levels[levels.map(looks_like_date)]):  # pandas would guess the day
        yield dates.read_seconds(levels)[0]
    yield np.array([_moment(str(level), needs_year=True) for level in levels])


def _moment(text: str, needs_year: bool) -> float:
    with suppress(ValueError, OverflowError):
        moment = pd.Period(text, "s")
        if moment is not pd.NaT and (f"{moment.year:04}" in text or not needs_year):
            return float(moment.ordinal)
    return np.nan


def _are_read(times: Array) -> bool:
    return bool(np.isfinite(times).sum() >= max(len(times) - 1, 2))
