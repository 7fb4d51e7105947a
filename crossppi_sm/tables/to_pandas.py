"""Turns Arrow's and Polars' tables into pandas frames, keeping every digit and declared order."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._typing import Array

if TYPE_CHECKING:
    import polars as pl
    import pyarrow as pa

# Integers with a null become floats, as in pandas' own readers, only while that is exact.
EXACT_IN_A_FLOAT = 2**53
_POLARS_LEVELS = b"_PL_ENUM_VALUES2"
_REFUSALS = (ValueError, NotImplementedError)  # from which Arrow's own errors derive


def from_arrow(table: pa.Table | pa.RecordBatch) -> pd.DataFrame:
    import pyarrow as pa

    table = pa.Table.from_batches([table]) if isinstance(table, pa.RecordBatch) else table
    for j, field in enumerate(table.schema):
        if _is_exotic(field.type):
            plain = _plain_arrow(table.column(j))
            table = table.set_column(j, field.with_type(plain.type), plain)
    frame = _arrow_to_pandas(table)
    noted = table.schema.pandas_metadata or {}
    index = noted.get("index_columns", [])
    places = [j for j, name in enumerate(table.column_names) if name not in index]
    for j, place in enumerate(places):
        column, field = table.column(place), table.field(place)
        if pa.types.is_integer(field.type) and column.null_count and _is_rounded(frame.iloc[:, j]):
            whole = column.fill_null(0).to_numpy()
            frame.isetitem(j, pd.arrays.IntegerArray(whole, column.is_null().to_numpy()))
        elif levels := _declared_by_polars(field):
            frame.isetitem(j, pd.Categorical(frame.iloc[:, j], levels, ordered=True))
        elif pa.types.is_dictionary(field.type) and not (noted or field.type.ordered):
            frame.isetitem(j, _in_sorted_order(frame.iloc[:, j]))
    return frame


def from_polars(table: pl.DataFrame) -> pd.DataFrame:
    """The same frame whether or not pyarrow is installed."""
    return pd.DataFrame({column.name: _polars_column(column) for column in table}, copy=False)


def with_plain_dtypes(frame: pd.DataFrame) -> pd.DataFrame:
    """Without the dtypes that pandas can hold, but from which it cannot take rows."""
    frame = frame.copy(deep=False)
    for j, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, np.dtype) and not dtype.isnative:
            frame.isetitem(j, frame.iloc[:, j].astype(dtype.newbyteorder("=")))
        elif isinstance(dtype, pd.ArrowDtype) and _is_exotic(dtype.pyarrow_dtype):
            plain = _plain_arrow(frame.iloc[:, j].array.__arrow_array__())
            frame.isetitem(j, pd.arrays.ArrowExtensionArray(plain))
        elif str(dtype) == "halffloat[pyarrow]":
            frame.isetitem(j, frame.iloc[:, j].to_numpy(np.float16, na_value=np.nan))
    return frame


def _arrow_to_pandas(table: pa.Table) -> pd.DataFrame:
    """A column that pandas cannot take in bulk goes cell by cell, as it may not even be used."""
    import pyarrow as pa

    with suppress(*_REFUSALS):
        return table.to_pandas()
    by_cell = {}
    for j, name in enumerate(table.column_names):
        try:
            table.column(j).to_pandas()
        except _REFUSALS:
            by_cell[name] = table.column(j).to_pylist()
            table = table.set_column(j, name, pa.nulls(len(table)))
    return table.to_pandas().assign(**by_cell)


def _polars_column(column: pl.Series) -> pd.Series:
    import polars as pl

    dtype = column.dtype
    if isinstance(dtype, pl.Enum):
        codes = column.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        levels = dtype.categories.to_list()
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=True))
    if isinstance(dtype, pl.Categorical):
        return _polars_column(column.cast(pl.String)).astype("category")
    if "Int128" in str(dtype):  # which neither NumPy nor Arrow has
        return pd.Series(column.to_list(), dtype=object)
    if dtype.is_integer() or dtype.is_float():
        numbers = pd.Series(column.to_numpy())
        if dtype.is_float() or not _is_rounded(numbers):
            return numbers
        whole: Array = column.fill_null(0).to_numpy()
        return pd.Series(pd.arrays.IntegerArray(whole, column.is_null().to_numpy()))
    try:
        return column.to_frame().to_pandas().iloc[:, 0]
    except (ImportError, *_REFUSALS):  # no pyarrow, or a type that it cannot hand to pandas
        return _without_pyarrow(column)


def _without_pyarrow(column: pl.Series) -> pd.Series:
    import polars as pl

    if column.dtype not in (pl.Date, pl.Datetime, pl.Duration):
        return pd.Series(column.to_list())
    times, zone = pd.Series(column.to_numpy()), getattr(column.dtype, "time_zone", None)
    return times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times


def _is_rounded(numbers: pd.Series) -> bool:
    return numbers.dtype.kind == "f" and bool(
        (np.abs(numbers.to_numpy()) >= EXACT_IN_A_FLOAT).any()
    )


def _in_sorted_order(column: pd.Series) -> pd.Series:
    """Arrow lists an unordered category's levels as they came, which nobody chose."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    return column.cat.reorder_categories(sorted(column.cat.categories))


def _declared_by_polars(field: pa.Field) -> list[str]:
    """An Enum's levels, each as "length;text". Parquet itself lists them as they came."""
    rest, levels = (field.metadata or {}).get(_POLARS_LEVELS, b""), []
    while rest:
        length, _, rest = rest.partition(b";")
        levels.append(rest[: int(length)].decode())
        rest = rest[int(length) :]
    return levels


def _is_exotic(kind: pa.DataType) -> bool:
    """Whether this is, or holds, one of Arrow's newer layouts, which few functions accept."""
    import pyarrow as pa

    if pa.types.is_dictionary(kind):
        return _is_exotic(kind.value_type) or pa.types.is_unsigned_integer(kind.index_type)
    name = str(kind).partition("<")[0]
    inner = (kind.field(j).type for j in range(kind.num_fields))
    return name.endswith(("_view", "run_end_encoded")) or any(map(_is_exotic, inner))


def _plain_arrow(column: pa.ChunkedArray) -> pa.ChunkedArray:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        levels = pa.large_string() if _is_exotic(column.type.value_type) else column.type.value_type
        chunks = [
            pa.DictionaryArray.from_arrays(
                chunk.indices.cast(pa.int64()),  # an old pyarrow cannot convert unsigned ones
                pa.array(chunk.dictionary.to_pylist(), levels),
                ordered=column.type.ordered,
            )
            for chunk in column.chunks
        ]
        return pa.chunked_array(chunks, pa.dictionary(pa.int64(), levels, column.type.ordered))
    try:
        if pa.types.is_string_view(column.type):
            return column.cast(pa.large_string())
    except pa.ArrowNotImplementedError:  # before pyarrow 18
        pass
    return pa.chunked_array([pa.array(column.to_pylist())])
