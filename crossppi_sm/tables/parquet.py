"""Opens a Parquet file or folder as a Dask frame, in which every fault names its file.

Dask's own reader skips files by their extension, and loses a partition key that was text.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING
from urllib.parse import unquote

import numpy as np
import pandas as pd

from .._typing import Cell
from ..errors import DataError, DataWarning, import_extra, quoted, warn

if TYPE_CHECKING:
    from dask.dataframe import DataFrame as DaskFrame
    from fsspec import AbstractFileSystem
    from pyarrow.parquet import ParquetFile

_EXTENSIONS = (".parquet", ".parq", ".pq")
_SIGNATURE = b"PAR1"
_MISSING_KEY = "__HIVE_DEFAULT_PARTITION__"
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_MOST_PIECE_BYTES = 256_000_000
_FILES_AT_ONCE = 16


@dataclass(frozen=True)
class Piece:
    """Some row groups of one file. `stored` holds the file's own columns."""

    files: AbstractFileSystem
    path: str
    row_groups: list[int]
    stored: tuple[str, ...]

    @property
    def keys(self) -> dict[str, str]:
        """The columns that folders such as year=2020 give, as text."""
        pairs = (folder.partition("=") for folder in self.path.split("/")[:-1])
        return {unquote(name): unquote(value) for name, equals, value in pairs if equals}


def open_parquet(location: str) -> DaskFrame:
    """`location` is a file, a folder or a pattern, on any file system that fsspec knows."""
    dask_frames = import_extra("dask.dataframe", "dask")
    import dask
    import fsspec

    with _naming(location):
        files, root = fsspec.core.url_to_fs(location)
        paths = _list_files(files, root)
    with ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
        pieces = [piece for found in pool.map(partial(_cut, files), paths) for piece in found]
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


def _list_files(files: AbstractFileSystem, root: str) -> list[str]:
    if files.isfile(root):
        return [root]
    matches = [root] if files.isdir(root) else files.glob(root)
    found = {
        path: path[len(match) :] or path.rpartition("/")[2]
        for match in matches
        for path in files.find(match)
    }
    paths = [path for path, relative in found.items() if not _is_hidden(relative)]
    wanted = {p for p in paths if p.lower().endswith(_EXTENSIONS) or files.head(p, 4) == _SIGNATURE}
    if not wanted:
        raise FileNotFoundError("there is no Parquet file there")
    set_aside = [p for p in found if p.lower().endswith(_EXTENSIONS) and "/." not in found[p]]
    if skipped := sorted({*paths, *set_aside} - wanted):
        warn(
            DataWarning(
                f"unlabeled= skips {quoted(map(_short, skipped))}. It reads only Parquet files, "
                "and no file or folder whose name starts with '_' or '.'."
            )
        )
    return sorted(wanted, key=_in_natural_order)


def _is_hidden(relative: str) -> bool:
    """Writers keep their notes under names like _SUCCESS and .part.crc."""
    return any(part.startswith(("_", ".")) and "=" not in part for part in relative.split("/"))


def _short(path: str) -> str:
    return "/".join(path.split("/")[-2:])


def _in_natural_order(path: str) -> list[str | int]:
    """Puts part.2 before part.10, so that the rows keep the order in which they were written."""
    return [int(part) if j % 2 else part for j, part in enumerate(re.split(r"([0-9]+)", path))]


def _cut(files: AbstractFileSystem, path: str) -> list[Piece]:
    with _opened(files, path) as file:
        schema, groups = file.schema_arrow, range(file.num_row_groups)
        sizes = np.array([file.metadata.row_group(j).total_byte_size for j in groups], dtype=int)
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    stored = tuple(name for name in schema.names if name not in index)
    starts = (np.cumsum(sizes) - sizes) // _MOST_PIECE_BYTES
    batches = [list(batch) for _, batch in groupby(groups, key=lambda j: starts[j])]
    return [Piece(files, path, batch, stored) for batch in batches or [[]]]


def _read(piece: Piece, names: tuple[str, ...], columns: list[str] | None = None) -> pd.DataFrame:
    """Dask passes `columns` if it needs only some of the table's `names`."""
    keys, columns = piece.keys, list(names if columns is None else columns)
    with _opened(piece.files, piece.path) as file:
        own = [name for name in columns if name in piece.stored]
        table = file.read_row_groups(piece.row_groups, own, use_pandas_metadata=True)
        n_rows = sum(file.metadata.row_group(j).num_rows for j in piece.row_groups)
        if n_rows == 0:
            return pd.DataFrame(columns=columns)
        frame = table.to_pandas().rename(columns=str)
        noted = (file.schema_arrow.pandas_metadata or {}).get("columns", [])
    written = {column["name"]: column["pandas_type"] for column in noted}
    if len(frame) != n_rows:  # no column was asked of the file itself
        frame = pd.DataFrame(index=range(n_rows))
    for name in columns:
        if name in own:
            continue
        if name not in keys:
            raise DataError(
                f"The Parquet file {piece.path!r} has no column {name!r}, which other files of "
                "unlabeled= have. Add the column there, or leave it out of the model."
            )
        frame[name] = _key_value(keys[name], written.get(name, ""))
    return frame[columns]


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
        raise DataError(f"Cannot read {path!r} as Parquet: {error}") from error
