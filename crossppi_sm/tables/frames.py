"""Takes a table as it comes (pandas, Polars, Arrow, Dask, Parquet) and looks up its columns."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np
import pandas as pd
from scipy import sparse

from .._typing import Array, LearnerInputs
from ..errors import ArgumentTypeError, DataError, quoted, suggestion
from . import cells
from .parquet import open_parquet
from .to_pandas import from_arrow, from_polars, with_plain_dtypes

if TYPE_CHECKING:
    from dask.dataframe import DataFrame as DaskFrame


@dataclass(frozen=True)
class RestOfData:
    """The rows of a Dask frame that lack a label, followed by any `further` table's.

    `before_each_label` counts how many of them come before each labeled row. `has_blank_rows`
    says whether some row is empty in every column that the fit reads.
    """

    table: DaskFrame
    labels: list[str]
    count: int
    before_each_label: Array
    has_blank_rows: bool
    further: pd.DataFrame | DaskFrame | None = None

    @property
    def columns(self) -> pd.Index:
        return self.table.columns


def _library(table: object) -> str:
    return type(table).__module__.split(".")[0]


def is_lazy(table: object) -> TypeGuard[DaskFrame]:
    return _library(table) in ("dask", "dask_expr") or isinstance(table, RestOfData)


def as_frame(table: object, argument: str) -> pd.DataFrame:
    """A pandas frame with text column names, which shares the user's data but never changes it."""
    table = _to_pandas(table)
    if not isinstance(table, pd.DataFrame):
        is_elsewhere = is_lazy(table) or isinstance(table, str | os.PathLike)
        kind = f"{'Dask ' * is_lazy(table)}{type(table).__name__}"
        hint = " Here the rows must be in memory: see .compute() and pd.read_parquet."
        raise ArgumentTypeError(
            f"{argument} must be a pandas or Polars DataFrame or an Arrow table, not a "
            f"{kind}.{hint * is_elsewhere}"
        )
    if isinstance(table.columns, pd.MultiIndex):
        raise DataError(f"{argument} has several levels of column names. Flatten them to one.")
    frame = with_plain_dtypes(table)
    frame.columns = pd.Index([str(name) for name in table.columns], dtype=object)
    frame.attrs = {}  # pandas would deep-copy these at every slice
    return frame


def _to_pandas(table: Any) -> object:
    library, name = _library(table), type(table).__name__
    if library == "polars" and name in ("DataFrame", "LazyFrame"):
        return from_polars(table.collect() if name == "LazyFrame" else table)
    return from_arrow(table) if library == "pyarrow" and name in ("Table", "RecordBatch") else table


def open_table(table: object, argument: str) -> pd.DataFrame | DaskFrame:
    """A frame in memory; or a Dask frame, which is also what a path to Parquet becomes."""
    if isinstance(table, str | os.PathLike):
        return open_parquet(os.fspath(table), argument)
    if is_lazy(table) and hasattr(table, "columns"):
        return table.rename(columns={n: str(n) for n in table.columns if not isinstance(n, str)})
    return as_frame(table, argument)


def open_unlabeled(table: object) -> pd.DataFrame | DaskFrame | RestOfData | None:
    if table is None or isinstance(table, RestOfData):
        return table
    return open_table(table, "unlabeled")


def missing_column(name: str, columns: Sequence[str], where: str) -> str:
    """A message for an absent column, with the likely cause when the file was misread."""
    message = f"There is no column {name!r} in {where}."
    if any(name in c and any(mark in c for mark in ";\t|,") for c in columns):
        return f"{message} The names seem to be run together: read the file with the right sep=."
    if hint := suggestion(name, columns):
        return message + hint
    if len(columns) == 1 or sum(c.startswith("Unnamed: ") for c in columns) > len(columns) / 3:
        message += " The header may not be on the file's first line: see skiprows= and encoding=."
    return f"{message} Its columns are {quoted(columns)}. If it is in the index, use reset_index()."


def require_columns(names: Iterable[str], columns: Iterable[str], where: str) -> None:
    counts = Counter(columns)
    for name in names:
        if not counts[name]:
            raise DataError(missing_column(name, list(counts), where))
        if counts[name] > 1:
            raise DataError(f"{counts[name]} columns of {where} are named {name!r}. Rename them.")


def take_rows(inputs: LearnerInputs, rows: Array) -> LearnerInputs:
    if type(inputs) is np.ndarray and inputs.ndim == 2 and inputs.flags.f_contiguous:
        return inputs.T.take(rows, axis=1).T  # much faster for a table stored by column
    inputs = inputs.tocsr() if sparse.issparse(inputs) else inputs
    return inputs.iloc[rows] if hasattr(inputs, "iloc") else inputs[rows]


def complete_rows(frame: pd.DataFrame, columns: Collection[str]) -> Array:
    complete = np.ones(len(frame), bool)
    for name in columns:
        complete &= cells.is_present(frame[name])
    return complete


def has_any_value(frame: pd.DataFrame) -> Array:
    filled = np.zeros(len(frame), bool)
    for j in range(frame.shape[1]):
        if filled.all():
            break
        filled[~filled] = cells.is_present(frame.iloc[:, j].iloc[~filled])
    return filled
