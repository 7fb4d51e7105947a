"""Opens a Parquet file or folder as a Dask frame, in which every fault names its file.

Dask's own reader skips files by their extension, and loses a partition key that was text.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, groupby
from typing import TYPE_CHECKING
from urllib.parse import unquote

import numpy as np
import pandas as pd

from .._typing import Cell
from ..errors import DataError, import_extra
from .parquet_files import list_files
from .to_pandas import from_arrow

if TYPE_CHECKING:
    from dask.dataframe import DataFrame as DaskFrame
    from fsspec import AbstractFileSystem
    from pyarrow.parquet import ParquetFile

_MISSING_KEY = "__HIVE_DEFAULT_PARTITION__"
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_MOST_PIECE_BYTES = 256_000_000
# A large file of `data` is shared among the workers. One of `unlabeled` is not cut so finely,
# since its pieces decide which fold model a row meets, and a seed should keep its numbers.
_PIECE_ROWS_OF_DATA = 250_000
_FILES_AT_ONCE = 16
_REMEDIES = {
    "magic bytes": " Read any other format with pandas or Dask, and pass the frame.",
    "more than 64 bits": ". pyarrow cannot open such a file: pass polars.read_parquet(path).",
}


@dataclass(frozen=True)
class Piece:
    """Some row groups of one file. `stored` holds the file's own columns.

    `start` counts the rows of the pieces before it. `numbers` is its share of an index that
    pandas noted as a range, which pyarrow restores only for a whole file.
    """

    files: AbstractFileSystem
    path: str
    row_groups: list[int]
    stored: tuple[str, ...]
    n_rows: int
    numbers: range | None
    start: int = 0

    @property
    def keys(self) -> dict[str, str]:
        """The columns that folders such as year=2020 give, as text."""
        pairs = (folder.partition("=") for folder in self.path.split("/")[:-1])
        return {unquote(name): unquote(value) for name, equals, value in pairs if equals}


def open_parquet(location: str, argument: str) -> DaskFrame:
    """`location` is a file, a folder or a pattern, on any file system that fsspec knows."""
    dask_frames = import_extra("dask.dataframe", "dask")
    import dask
    import fsspec

    with _naming(location):
        files, root = fsspec.core.url_to_fs(location)
        paths = list_files(files, root, argument)
    with ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
        cut = partial(_cut, files, _PIECE_ROWS_OF_DATA if argument == "data" else np.inf)
        pieces = [piece for found in pool.map(cut, paths) for piece in found]
    starts = accumulate((piece.n_rows for piece in pieces), initial=0)
    pieces = [replace(piece, start=start) for piece, start in zip(pieces, starts, strict=False)]
    names = list(dict.fromkeys(name for p in pieces for name in (*p.stored, *p.keys)))
    with dask.config.set({"dataframe.convert-string": False}):
        return dask_frames.from_map(
            _read,
            pieces,
            args=[tuple(names)],
            meta=pd.DataFrame(columns=names),
            enforce_metadata=False,
            label="read-parquet",
        )


def _cut(files: AbstractFileSystem, piece_rows: float, path: str) -> list[Piece]:
    with _opened(files, path) as file:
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
        pieces.append(
            Piece(files, path, batch, stored, end - first, numbers and numbers[first:end])
        )
        first = end
    return pieces


def _noted_range(index: list[str | dict], n_rows: int) -> range | None:
    """None for the default index too, which goes on counting from file to file."""
    if len(index) != 1 or not isinstance(noted := index[0], dict):
        return None
    numbers = range(noted["start"], noted["stop"], noted["step"])
    return numbers if len(numbers) == n_rows > 0 and numbers != range(n_rows) else None


def _read(piece: Piece, names: tuple[str, ...], columns: list[str] | None = None) -> pd.DataFrame:
    """Dask passes `columns` if it needs only some of the table's `names`."""
    keys, columns = piece.keys, list(names if columns is None else columns)
    with _opened(piece.files, piece.path) as file:
        own = [name for name in columns if name in piece.stored]
        table = file.read_row_groups(piece.row_groups, own, use_pandas_metadata=True)
        if piece.n_rows == 0:
            return pd.DataFrame(columns=columns)
        frame = from_arrow(table).rename(columns=str)
        noted = (file.schema_arrow.pandas_metadata or {}).get("columns", [])
    written = {column["name"]: column["pandas_type"] for column in noted}
    if len(frame) != piece.n_rows:  # no column was asked of the file itself
        frame = pd.DataFrame(index=range(piece.n_rows))
    if piece.numbers is not None:
        frame.index = pd.RangeIndex.from_range(piece.numbers, frame.index.name)
    elif isinstance(frame.index, pd.RangeIndex):  # it stores no index
        frame.index += piece.start
    for name in columns:
        if name in own:
            continue
        if name not in keys:
            raise DataError(
                f"The Parquet file {piece.path!r} has no column {name!r}, which other files of "
                "the table have. Add the column there, or leave it out of the model."
            )
        frame[name] = _key_value(keys[name], written.get(name, ""))
    return frame if list(frame.columns) == columns else frame[columns]


def _key_value(text: str, written: str) -> Cell:
    """A folder's key, in the type that pandas noted for its column, if it did."""
    if text == _MISSING_KEY:
        return np.nan
    if written == "bool":
        return text.lower() == "true"
    if written.startswith("float"):
        return float(text)
    is_text = written in ("unicode", "object")
    return int(text) if _WHOLE_NUMBER.fullmatch(text) and not is_text else text


@contextmanager
def _opened(files: AbstractFileSystem, path: str) -> Iterator[ParquetFile]:
    import pandas.core.arrays.arrow.extension_types  # noqa: F401 (periods and intervals)
    from pyarrow.parquet import ParquetFile

    with _naming(path), files.open(path, "rb") as stream:
        yield ParquetFile(stream)


@contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, Warning):
        raise
    except Exception as error:  # each file system has errors of its own
        remedy = "".join(text for sign, text in _REMEDIES.items() if sign in str(error))
        raise DataError(f"Cannot read {path!r} as Parquet: {error}{remedy}") from error
