"""Cuts a Parquet file into the pieces that Dask reads, in which every fault names the file."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, groupby
from typing import TYPE_CHECKING

import numpy as np

from ..errors import CrossPPIError, DataError

if TYPE_CHECKING:
    import pyarrow as pa
    from fsspec import AbstractFileSystem
    from pyarrow.parquet import ParquetFile

_MOST_PIECE_BYTES = 256_000_000
_REMEDIES = {
    "magic bytes": " Read any other format with pandas or Dask, and pass the frame.",
    "more than 64 bits": ". pyarrow cannot open such a file: pass polars.read_parquet(path).",
}


@dataclass(frozen=True)
class Piece:
    """Some rows of a file or table at `path`. `load` reads any of its `stored` columns.

    `numbers` is its share of an index that pandas noted as a range, which pyarrow restores only
    for a whole file.
    """

    path: str
    load: Callable[[list[str]], pa.Table]
    stored: tuple[str, ...]
    n_rows: int
    numbers: range | None = None


# Gives the pieces of one file, of about so many rows each.
Cutter = Callable[[float], list[Piece]]


def cut_file(files: AbstractFileSystem, path: str, piece_rows: float) -> list[Piece]:
    with opened(files, path) as file:
        schema, groups = file.schema_arrow, range(file.num_row_groups)
        described = [file.metadata.row_group(j) for j in groups]
    shares = [
        max(g.total_byte_size / _MOST_PIECE_BYTES, g.num_rows / piece_rows) for g in described
    ]
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    stored = tuple(name for name in schema.names if name not in index)
    starts = np.floor(np.cumsum([0, *shares]))
    batches = [list(batch) for _, batch in groupby(groups, key=lambda j: starts[j])]
    ends = list(accumulate(group.num_rows for group in described))
    numbers, pieces, first = _noted_range(index, sum(ends[-1:])), [], 0
    for batch in batches or [[]]:
        end = ends[batch[-1]] if batch else 0
        load = partial(_load, files, path, batch)
        pieces.append(Piece(path, load, stored, end - first, numbers and numbers[first:end]))
        first = end
    return pieces


def _noted_range(index: list[str | dict], n_rows: int) -> range | None:
    """None for the default index too, which goes on counting from file to file."""
    if len(index) != 1 or not isinstance(noted := index[0], dict):
        return None
    numbers = range(noted["start"], noted["stop"], noted["step"])
    return numbers if len(numbers) == n_rows > 0 and numbers != range(n_rows) else None


def _load(files: AbstractFileSystem, path: str, groups: list[int], names: list[str]) -> pa.Table:
    with opened(files, path) as file:
        return file.read_row_groups(groups, names, use_pandas_metadata=True)


@contextmanager
def opened(files: AbstractFileSystem, path: str) -> Iterator[ParquetFile]:
    import pandas.core.arrays.arrow.extension_types  # noqa: F401 (periods and intervals)
    from pyarrow.parquet import ParquetFile

    with naming(path), files.open(path, "rb") as stream:
        yield ParquetFile(stream)


@contextmanager
def naming(path: str, kind: str = "Parquet") -> Iterator[None]:
    try:
        yield
    except (CrossPPIError, MemoryError, Warning):
        raise
    except Exception as error:  # each file system has errors of its own
        remedy = "".join(text for sign, text in _REMEDIES.items() if sign in str(error))
        raise DataError(f"Cannot read {path!r} as {kind}: {error}{remedy}") from error
