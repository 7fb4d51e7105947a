"""Reads dates and durations from any table in the zone and unit of the labeled rows."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, timezone
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd
from pandas.errors import OutOfBoundsDatetime, OutOfBoundsTimedelta

from .._typing import Array, Cell
from ..errors import DataError, quoted
from . import cells
from .date_text import is_vague, parse_date, parse_iso

TimeDtype: TypeAlias = np.dtype | pd.DatetimeTZDtype | pd.PeriodDtype
Times = TypeVar("Times", pd.Series, pd.Index)

_FIRST_LOOK = 20  # values, which settle almost every column of text
_LEAST_SHARE_OF_DATES = 0.9


class AmbiguousDates(DataError):
    """Text holds dates that can be read in more than one way."""

    def __init__(self, name: object, example: Cell) -> None:
        super().__init__(name, example)
        self.name, self.example = name, example
        self.reason = (
            f"dates such as {example!r}, which can be read in more than one way; convert them with "
            "pd.to_datetime(..., format=...)"
        )

    def __str__(self) -> str:
        return f"Column {self.name!r} holds {self.reason}."


@dataclass(frozen=True)
class TimeReader:
    """`day_first` is None unless the labeled rows settle how to read 01/02/2024."""

    dtype: TimeDtype
    day_first: bool | None = None

    @classmethod
    def of(cls, column: pd.Series) -> TimeReader | None:
        """None if the column holds something else. Raises AmbiguousDates."""
        if cells.has_time_dtype(column):
            return cls(_native(column).dtype)
        values = [v for v in cells.CodedColumn.of(column).used() if not cells.is_no_answer(v)]
        if values and all(isinstance(value, timedelta) for value in values):
            return cls(np.dtype("timedelta64[us]"))
        if values and all(isinstance(value, pd.Period) for value in values):
            return cls(pd.PeriodDtype(values[0].freq))
        if not any(map(looks_like_date, values[:_FIRST_LOOK])):
            return None
        if np.mean([looks_like_date(value) for value in values]) < _LEAST_SHARE_OF_DATES:
            return None
        day_first = _is_day_first(values, column.name)
        moments = [_moment(value, bool(day_first)) for value in values]
        zones = [moment.tzinfo for moment in moments if moment and moment.tzinfo]
        if not zones:
            return cls(np.dtype("datetime64[us]"), day_first)
        if len(zones) < sum(moment is not None for moment in moments):
            bare = next(v for v, m in zip(values, moments, strict=True) if m and not m.tzinfo)
            raise AmbiguousDates(column.name, bare)
        # Offsets that change with the season name no zone.
        has_one = not isinstance(zones[0], timezone) or len(set(zones)) == 1
        return cls(pd.DatetimeTZDtype("us", zones[0] if has_one else UTC), day_first)

    def without_rounding(self) -> TimeReader:
        """One that keeps the fractions of a second which the labeled rows' unit has no room for."""
        is_coarse = self.dtype.kind in "mM" and _unit(self.dtype) in ("s", "ms")
        return replace(self, dtype=_in_microseconds(self.dtype)) if is_coarse else self

    def read(self, column: pd.Series) -> tuple[pd.Series, list[Cell]]:
        """The column in our dtype, and the values that could not be read (which become NaT).

        It is in microseconds if nanoseconds cannot reach its dates, as with 9999-12-31.
        """
        if (
            cells.has_time_dtype(column)
            and (times := _native(column)).dtype.kind == self.dtype.kind
        ):
            if times.dtype.kind == "M" and times.notna().any():
                self._check_zone(times.dt.tz is not None, column.name)
            elif times.dtype.kind == "M":
                return pd.Series(pd.NaT, column.index, self.dtype), []
            return self._in_our_unit(times), []
        found = cells.CodedColumn.of(column)
        times = self._read_values(found.values, column.name)
        unreadable = [found.values[j] for j in np.flatnonzero(times.isna() & (found.counts() > 0))]
        return pd.Series(times.array.take(found.codes, allow_fill=True), column.index), unreadable

    def cannot_reach(self, column: pd.Series) -> bool:
        return self.read(column)[0].dtype != self.dtype

    def require(self, column: pd.Series) -> pd.Series:
        times, unreadable = self.read(column)
        if unreadable:
            raise DataError(
                f"Column {column.name!r} should hold {'durations' if self._lasts else 'dates'}, "
                f"but holds {quoted(unreadable, 3)}. Convert it, leaving missing values empty."
            )
        if times.dtype != self.dtype:
            raise DataError(
                f"Column {column.name!r} holds times that nanoseconds, the labeled rows' unit, "
                "cannot reach. Convert the labeled rows' column with .dt.as_unit('us')."
            )
        return times

    def read_seconds(self, column: pd.Series) -> tuple[Array, list[Cell]]:
        """Durations, or the time since the year 2000 began."""
        times, unreadable = self.read(column)
        if not self._lasts:
            times = times.dt.to_timestamp() if isinstance(self.dtype, pd.PeriodDtype) else times
            times = times.dt.as_unit("us") - pd.Timestamp("2000-01-01", tz=times.dt.tz and UTC)
        return times.dt.total_seconds().to_numpy(dtype=float), unreadable

    @property
    def _lasts(self) -> bool:
        return self.dtype.kind == "m"

    def _in_our_unit(self, times: Times) -> Times:
        try:
            return times.astype(self.dtype)
        except (OutOfBoundsDatetime, OutOfBoundsTimedelta):
            return times.astype(_in_microseconds(self.dtype))

    def _read_values(self, values: list[Cell], name: object) -> pd.Index:
        if self._lasts:
            return self._in_our_unit(pd.TimedeltaIndex([_duration(value) for value in values]))
        if isinstance(self.dtype, pd.PeriodDtype):
            return pd.PeriodIndex([_period(v, self.dtype) for v in values], dtype=self.dtype)
        try:
            day_first = _is_day_first(values, name) if self.day_first is None else self.day_first
        except AmbiguousDates:
            values, day_first = [None if _is_unclear(value) else value for value in values], None
        moments = [_moment(value, bool(day_first)) for value in values]
        for has_zone in {moment.tzinfo is not None for moment in moments if moment}:
            self._check_zone(has_zone, name)
        times = pd.DatetimeIndex(np.array(list(map(_in_utc, moments)), "datetime64[us]"), tz=UTC)
        if any(getattr(moment, "nanosecond", 0) for moment in moments):
            times = pd.to_datetime(pd.Index(moments, dtype=object), utc=True, errors="coerce")
        return self._in_our_unit(times.tz_convert(getattr(self.dtype, "tz", None)))

    def _check_zone(self, has_zone: bool, name: object) -> None:
        if has_zone != isinstance(self.dtype, pd.DatetimeTZDtype):
            raise DataError(
                f"Some dates in column {name!r} have a time zone and others have none, so they "
                "cannot be compared. Give the others theirs with .dt.tz_localize(...)."
            )


def is_in_nanoseconds(column: pd.Series) -> bool:
    return column.dtype.kind in "mM" and _unit(_native(column.iloc[:0]).dtype) == "ns"


def in_microseconds(column: pd.Series) -> pd.Series:
    return _native(column).dt.as_unit("us")


def _unit(dtype: TimeDtype) -> str:
    return np.datetime_data(dtype.base)[0]


def _in_microseconds(dtype: TimeDtype) -> TimeDtype:
    if isinstance(dtype, pd.DatetimeTZDtype):
        return pd.DatetimeTZDtype("us", dtype.tz)
    return np.dtype(f"{dtype.kind}8[us]")


def _in_utc(moment: datetime | None) -> np.datetime64:
    """By NumPy, since pandas 2 would go through nanoseconds, and Python stops at the year 9999."""
    if moment is None:
        return np.datetime64("NaT", "us")
    clock = np.datetime64(moment.replace(tzinfo=None), "us")
    return clock - np.timedelta64(moment.utcoffset() or timedelta(0), "us")


def _native(column: pd.Series) -> pd.Series:
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    return column.array.__arrow_array__().to_pandas(date_as_object=False).set_axis(column.index)


def _moment(value: Cell, day_first: bool) -> datetime | None:
    if isinstance(value, str):
        return parse_date(value, day_first)
    if isinstance(value, pd.Period):
        return value.start_time
    if isinstance(value, datetime):
        return value
    return datetime(value.year, value.month, value.day) if isinstance(value, date) else None


def _duration(value: Cell) -> pd.Timedelta | None:
    if isinstance(value, timedelta | str) and np.isnan(cells.parse_number(value)):
        with suppress(ValueError):
            return pd.Timedelta(value)
    return None


def _period(value: Cell, dtype: pd.PeriodDtype) -> pd.Period | None:
    if isinstance(value, pd.Period | date | str) and not _is_unclear(value):
        with suppress(ValueError):
            return pd.Period(value, dtype.freq)
    return None


def _is_unclear(value: Cell) -> bool:
    return isinstance(value, str) and (
        is_vague(value) or parse_date(value, True) != parse_date(value, False)
    )


def looks_like_date(value: Cell) -> bool:
    if isinstance(value, str) and is_vague(value):
        return True
    return any(_moment(value, day_first) for day_first in (True, False))


def _is_day_first(values: list[Cell], name: object) -> bool | None:
    """True if some value, like 18/09/1984, can only start with the day and none the other way."""
    orders, unclear = set(), None
    for text in values:
        if not isinstance(text, str) or parse_iso(text):
            continue
        if is_vague(text):
            raise AmbiguousDates(name, text)
        as_day, as_month = parse_date(text, True), parse_date(text, False)
        if as_day != as_month:
            unclear = text
            if not (as_day and as_month):
                orders.add(as_month is None)
    if unclear is not None and len(orders) != 1:
        raise AmbiguousDates(name, unclear)
    return orders.pop() if orders else None
