"""Fixes, from the labeled rows, how each column of a formula is read everywhere."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from pandas.api import types

from .._typing import Array, Cell
from ..errors import CrossPPIWarning, DataError, DataWarning, FormulaError, quoted
from ..tables import cells
from ..tables.levels import find_levels
from ..tables.suspect_groups import (
    warn_of_lost_digits,
    warn_of_missing_value_marks,
    warn_of_near_duplicates,
)
from ..tables.times import TimeReader
from . import limits
from .parsing import Expression, FormulaSide
from .python_code import Reading, readings

_AS_FACTOR = " If it is a factor, write C(...) around it."
_MOST_UNNAMED_LEVELS = 12  # a rating scale may name only its ends; an age has more values


def unseen_levels(name: str, unseen: list[Cell], known: Collection[Cell]) -> DataError:
    alike = cells.near_duplicates([*known, *unseen])
    advice = (
        f"{quoted(alike)} differ only in case or spaces, or as little: make them the same."
        if alike
        else "Label some such rows, merge the level with another, or drop its rows."
    )
    return DataError(
        f"No labeled row has the level {quoted(unseen)} of {name!r}, so it has no coefficient. "
        + advice
    )


@dataclass(frozen=True)
class Covariate:
    """Reads a column without missing values into a dtype that formulaic handles correctly.

    `spellings` holds the labeled rows' text, if another table might hold it as numbers.
    """

    name: str
    kind: Literal["number", "integer", "flag", "time", "factor", "text"]
    levels: pd.CategoricalDtype | None = None
    times: TimeReader | None = None
    spellings: tuple[str, ...] = ()

    def read(self, column: pd.Series) -> Array | pd.Series | pd.api.extensions.ExtensionArray:
        if self.times is not None:
            return self.times.require(column).array
        if self.kind == "text":
            return self._read_text(column)
        if self.levels is not None:
            return self._read_factor(column, self.levels)
        numbers = cells.require_numbers(column, _AS_FACTOR)
        if self.kind == "flag" and np.isin(numbers, (0, 1)).all():
            return numbers.astype(bool)
        if self.kind == "integer" and (numbers % 1 == 0).all():
            return numbers.astype(np.int64)
        return numbers

    def _read_text(self, column: pd.Series) -> pd.Series:
        found = cells.CodedColumn.of(column)
        values = found.values
        if self.spellings:
            places = find_levels(values, self.spellings, column=self.name)
            values = [
                cells.label(value) if place < 0 else self.spellings[place]
                for value, place in zip(values, places, strict=True)
            ]
        return pd.Series(np.fromiter(values, dtype=object)[found.codes], dtype=object)

    def _read_factor(self, column: pd.Series, levels: pd.CategoricalDtype) -> pd.Categorical:
        found = cells.CodedColumn.of(column)
        places = find_levels(found.values, levels.categories.tolist(), column=self.name)
        codes = found.lookup(places, -1)
        if (codes < 0).any():
            unseen = [found.values[code] for code in np.unique(found.codes[codes < 0])]
            raise unseen_levels(self.name, unseen, levels.categories.tolist())
        return pd.Categorical.from_codes(codes, dtype=levels)


def infer_covariates(
    side: FormulaSide,
    labeled: pd.DataFrame,
    notes: list[CrossPPIWarning],
    factors: Collection[str] = (),
) -> dict[str, Covariate]:
    """`factors` are columns to treat as factors, whatever they hold."""
    notes.extend(warning for warning in side.warnings if warning not in notes)
    return {name: _infer(labeled[name], side, name in factors, notes) for name in side.columns}


def _infer(
    column: pd.Series, side: FormulaSide, is_factor: bool, notes: list[CrossPPIWarning]
) -> Covariate:
    name, kind, alias = str(column.name), cells.kind_of(column), side.scope.alias(str(column.name))
    uses = [e for e in side.expressions.values() if name in e.columns]
    if is_factor or all(use.factor_of == name for use in uses):
        return _factor(column, notes)
    asked = {how for use in uses for whose, how in readings(use.code) if whose == alias}
    is_bare = any(use.is_column for use in uses)
    has_levels = is_bare or any(use.factor_of == name for use in uses)
    if times := _time_reader(column, kind, asked, is_bare):
        return Covariate(name, "time", times=times)

    found = None if cells.has_number_dtype(column) else cells.CodedColumn.of(column)
    is_text = found is not None and any(isinstance(value, str) for value in found.used())
    holds = kind if found is None else cells.kind_of_values(found)
    if "text" in asked and holds in ("number", "flag") and not is_text:
        raise FormulaError(
            f"The formula treats {name!r} as text, but it holds {quoted(column.iloc[:1])} and the "
            "like. Write the values to compare it with as they are, without quotes."
        )
    if kind == "flag":
        return Covariate(name, "flag")
    if kind in ("number", "damaged number") and "text" not in asked:
        return _number(column, uses)
    if is_bare:
        _check_value_labels(column, notes)
    if has_levels:
        return _factor(column, notes)

    assert found is not None
    values = found.used()
    if getattr(column.dtype, "ordered", False):  # all its levels, since a comparison may name any
        return Covariate(name, "factor", column.dtype)
    if "text" not in asked and holds == "number":
        return Covariate(name, "number")
    if "text" not in asked and all(map(cells.is_truth, values)):
        return Covariate(name, "flag")
    if advice := "text" not in asked and cells.value_label_advice(column, name):
        raise DataError(f"The formula computes with {name!r}.{advice}")
    warn_of_near_duplicates(name, values, notes)
    warn_of_missing_value_marks(name, values, notes)
    may_be_numbers = is_text and (holds == "number" or all(map(cells.is_truth, values)))
    return Covariate(name, "text", spellings=tuple(values) if may_be_numbers else ())


def _time_reader(
    column: pd.Series, kind: cells.Kind, asked: set[Reading], is_bare: bool
) -> TimeReader | None:
    """As in statsmodels, periods and dates held as text are factors where they stand alone."""
    is_asked = "date" in asked or (kind == "text" and asked == {"order"} and not is_bare)
    times = TimeReader.of(column) if kind == "time" or is_asked else None
    is_period = times is not None and isinstance(times.dtype, pd.PeriodDtype)
    return None if is_period and is_bare and not asked else times


def _number(column: pd.Series, uses: list[Expression]) -> Covariate:
    cells.require_numbers(column, _AS_FACTOR)
    # Floats cannot overflow, but levels should read C(year)[T.2020], not [T.2020.0].
    names_levels = any(use.code.startswith("C(") or ".astype(" in use.code for use in uses)
    keep = names_levels and types.is_integer_dtype(column.dtype)
    return Covariate(str(column.name), "integer" if keep else "number")


def _factor(column: pd.Series, notes: list[CrossPPIWarning]) -> Covariate:
    if cells.has_number_dtype(column):
        cells.read_numbers(column)  # refuses infinite values
    name, values = str(column.name), cells.natural_order(column)
    warn_of_near_duplicates(name, values, notes)
    warn_of_missing_value_marks(name, values, notes)
    warn_of_lost_digits([column], notes)
    limits.check_columns(len(values), name)
    ordered = bool(getattr(column.dtype, "ordered", False))
    levels = pd.Index(values, dtype=object, tupleize_cols=False)
    return Covariate(name, "factor", pd.CategoricalDtype(levels, ordered))


def _check_value_labels(column: pd.Series, notes: list[CrossPPIWarning]) -> None:
    if advice := cells.value_label_advice(column, column.name):
        message = f"{column.name!r} would get a coefficient for each value.{advice}{_AS_FACTOR}"
        if sum(not isinstance(v, str) for v in column.cat.categories) > _MOST_UNNAMED_LEVELS:
            raise DataError(message)
        notes.append(DataWarning(message.replace("would get", "gets", 1)))


def read_covariates(
    covariates: dict[str, Covariate], side: FormulaSide, frame: pd.DataFrame
) -> pd.DataFrame:
    """The formula's columns, normalised and under their aliases."""
    columns = {name: covariate.read(frame[name]) for name, covariate in covariates.items()}
    return side.scope.aliased(columns, len(frame))
