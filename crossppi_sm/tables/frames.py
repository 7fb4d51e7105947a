"""Takes a table as it comes (pandas, Polars, Arrow, Dask, Parquet) and looks up its columns."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING, TypeGuard

import numpy as np
import pandas as pd
from scipy import sparse

from .._typing import Array, LearnerInputs
from ..errors import ArgumentTypeError, DataError, quoted, suggestion
from . import cells
from .parquet import open_parquet

if TYPE_CHECKING:
    from dask.dataframe import DataFrame as DaskFrame


def _library(table: object) -> str:
    return type(table).__module__.split(".")[0]


def is_lazy(table: object) -> TypeGuard[DaskFrame]:
    return _library(table) in ("dask", "dask_expr")


def as_frame(table: object, argument: str) -> pd.DataFrame:
    """A pandas frame with text column names, which shares the user's data but never changes it."""
    if _library(table) == "polars" and hasattr(table, "collect"):
        table = table.collect()
    if _library(table) in ("polars", "pyarrow"):
        table = _to_pandas(table)
    if not isinstance(table, pd.DataFrame):
        hint = " Only unlabeled= can be a Dask frame or a path." if argument == "data" else ""
        raise ArgumentTypeError(
            f"{argument} must be a pandas or Polars DataFrame or an Arrow table, not a "
            f"{type(table).__name__}.{hint}"
        )
    if isinstance(table.columns, pd.MultiIndex):
        raise DataError(f"{argument} has several levels of column names. Flatten them to one.")
    frame = table.copy(deep=False)
    frame.columns = pd.Index([str(name) for name in table.columns], dtype=object)
    frame.attrs = {}  # pandas would deep-copy these at every slice
    for j, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, np.dtype) and not dtype.isnative:  # pandas cannot take rows of these
            frame.isetitem(j, frame.iloc[:, j].astype(dtype.newbyteorder("=")))
    return frame


def _to_pandas(table: object) -> object:
    try:
        frame = table.to_pandas() if hasattr(table, "to_pandas") else table
    except ImportError:  # Polars without pyarrow
        assert hasattr(table, "to_dict")
        return pd.DataFrame(table.to_dict(as_series=False))
    came_from_pandas = getattr(getattr(table, "schema", None), "pandas_metadata", None)
    if isinstance(frame, pd.DataFrame) and not came_from_pandas:
        # Here an unordered category lists its levels as they came, which nobody chose.
        for j, (_, column) in enumerate(frame.items()):
            if isinstance(column.dtype, pd.CategoricalDtype) and not column.cat.ordered:
                frame.isetitem(j, column.cat.reorder_categories(sorted(column.cat.categories)))
    return frame


def open_unlabeled(table: object) -> pd.DataFrame | DaskFrame | None:
    if isinstance(table, str | os.PathLike):
        return open_parquet(os.fspath(table))
    if is_lazy(table) and hasattr(table, "columns"):
        return table.rename(columns={n: str(n) for n in table.columns if not isinstance(n, str)})
    return None if table is None else as_frame(table, "unlabeled")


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
