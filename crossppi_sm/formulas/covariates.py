"""Fixes, from the labeled rows, how each column of a formula is read everywhere."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from .._typing import Cell
from ..errors import CrossPPIWarning, DataError, DataWarning, quoted
from ..tables import cells
from . import limits
from .parsing import FormulaSide

_AS_FACTOR = " If it is a factor, write C(...) around it."


def unseen_levels(name: str, unseen: list[Cell], known: Collection[Cell]) -> DataError:
    alike = cells.near_duplicates([*known, *unseen])
    advice = (
        f"{quoted(alike)} differ only in case or spaces: make them the same."
        if alike
        else "Label some such rows, merge the level with another, or drop its rows."
    )
    return DataError(
        f"No labeled row has the level {quoted(unseen)} of {name!r}, so it has no coefficient. "
        + advice
    )


def warn_of_near_duplicates(name: str, values: list[Cell], notes: list[CrossPPIWarning]) -> None:
    if alike := cells.near_duplicates(values):
        notes.append(
            DataWarning(
                f"In {name!r}, the values {quoted(alike)} differ only in case or spaces, and count "
                "as different. If they are the same, clean them with .str.strip().str.lower()."
            )
        )


@dataclass(frozen=True)
class Covariate:
    """Reads a column without missing values into a dtype that formulaic handles correctly."""

    name: str
    kind: Literal["number", "integer", "flag", "time", "factor", "text"]
    levels: pd.CategoricalDtype | None = None

    def read(self, column: pd.Series) -> Any:
        if self.kind == "time":
            return cells.read_times(column).array
        if self.kind == "text":
            found = cells.CodedColumn.of(column)
            return pd.Series(np.array(found.values, dtype=object)[found.codes], dtype=object)
        if self.levels is not None:
            return self._read_factor(column, self.levels)
        numbers = cells.require_numbers(column, _AS_FACTOR)
        if self.kind == "flag" and np.isin(numbers, (0, 1)).all():
            return numbers.astype(bool)
        if self.kind == "integer" and (numbers % 1 == 0).all():
            return numbers.astype(np.int64)
        return numbers

    def _read_factor(self, column: pd.Series, levels: pd.CategoricalDtype) -> pd.Categorical:
        found = cells.CodedColumn.of(column)
        known = {cells.label(level): code for code, level in enumerate(levels.categories.tolist())}
        codes = found.lookup((known.get(cells.label(value), -1) for value in found.values), -1)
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
    return {name: _infer(labeled[name], side, name in factors, notes) for name in side.columns}


def _infer(
    column: pd.Series, side: FormulaSide, is_factor: bool, notes: list[CrossPPIWarning]
) -> Covariate:
    name, kind = str(column.name), cells.kind_of(column)
    uses = [e for e in side.expressions.values() if name in e.columns]
    is_factor = is_factor or all(use.factor_of == name for use in uses)
    if not is_factor:
        if kind == "flag" or kind == "time":
            return Covariate(name, kind)
        takes_text_apart = any(".str" in use.code for use in uses)
        if kind in ("number", "damaged number") and not takes_text_apart:
            cells.require_numbers(column, _AS_FACTOR)
            # Floats cannot overflow, but levels should read C(year)[T.2020], not [T.2020.0].
            names_levels = any(use.code.startswith("C(") for use in uses)
            keep = names_levels and types.is_integer_dtype(column.dtype)
            return Covariate(name, "integer" if keep else "number")

    if cells.has_number_dtype(column):
        cells.read_numbers(column)  # refuses infinite values
    values = cells.natural_order(column)
    warn_of_near_duplicates(name, values, notes)
    ordered = bool(getattr(column.dtype, "ordered", False))
    if is_factor or any(use.is_column or use.factor_of == name for use in uses):
        limits.check_columns(len(values), name)
        return Covariate(
            name, "factor", pd.CategoricalDtype(pd.Index(values, dtype=object), ordered)
        )
    if ordered:
        return Covariate(name, "factor", column.dtype)
    if cells.kind_of_values(cells.CodedColumn.of(column)) == "number" and kind == "category":
        return Covariate(name, "number")
    return Covariate(name, "text")


def read_covariates(
    covariates: dict[str, Covariate], side: FormulaSide, frame: pd.DataFrame
) -> pd.DataFrame:
    """The formula's columns, normalised and under their aliases."""
    columns = {name: covariate.read(frame[name]) for name, covariate in covariates.items()}
    return side.scope.aliased(columns, len(frame))
