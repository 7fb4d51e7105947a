"""Opens a Parquet file or folder as a Dask frame.

Dask's own reader skips files by their extension, and loses a partition key that was text.
"""

from __future__ import annotations

import re
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate
from typing import TYPE_CHECKING
from urllib.parse import unquote

import numpy as np
import pandas as pd

from .._typing import Cell
from ..errors import DataError, import_extra
from .parquet_files import list_files
from .parquet_pieces import Piece, naming
from .to_pandas import from_arrow

if TYPE_CHECKING:
    from dask.dataframe import DataFrame as DaskFrame

_MISSING_KEY = "__HIVE_DEFAULT_PARTITION__"
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")
# A large file of `data` is shared among the workers. One of `unlabeled` is not cut so finely,
# since its pieces decide which fold model a row meets, and a seed should keep its numbers.
_PIECE_ROWS_OF_DATA = 250_000
_FILES_AT_ONCE = 16


def open_parquet(location: str, argument: str) -> DaskFrame:
    """`location` is a file, a folder or a pattern, on any file system that fsspec knows."""
    dask_frames = import_extra("dask.dataframe", "dask")
    import dask
    import fsspec

    size = _PIECE_ROWS_OF_DATA if argument == "data" else np.inf
    with naming(location), ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
        files, root = fsspec.core.url_to_fs(location)
        cutters = list_files(files, root, argument)
        pieces = [piece for found in pool.map(lambda cut: cut(size), cutters) for piece in found]
    starts = list(accumulate((piece.n_rows for piece in pieces[:-1]), initial=0))
    names = list(dict.fromkeys(name for p in pieces for name in (*p.stored, *_keys(p.path))))
    with dask.config.set({"dataframe.convert-string": False}):
        return dask_frames.from_map(
            _read,
            pieces,
            starts,
            args=[tuple(names)],
            meta=pd.DataFrame(columns=names),
            enforce_metadata=False,
            label="read-parquet",
        )


def _read(
    piece: Piece, start: int, names: tuple[str, ...], columns: list[str] | None = None
) -> pd.DataFrame:
    """`start` rows come before. Dask passes `columns` if it needs only some of the `names`."""
    keys, columns = _keys(piece.path), list(names if columns is None else columns)
    if piece.n_rows == 0:
        return pd.DataFrame(columns=columns)
    own = [name for name in columns if name in piece.stored]
    with naming(piece.path):
        table = piece.load(own)
        frame = from_arrow(table).rename(columns=str)
    noted = (table.schema.pandas_metadata or {}).get("columns", [])
    written = {column["name"]: column["pandas_type"] for column in noted}
    if len(frame) != piece.n_rows:  # no column was asked of the file itself
        frame = pd.DataFrame(index=range(piece.n_rows))
    if piece.numbers is not None:
        frame.index = pd.RangeIndex.from_range(piece.numbers, frame.index.name)
    elif isinstance(frame.index, pd.RangeIndex):  # it stores no index
        frame.index += start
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


def _keys(path: str) -> dict[str, str]:
    """The columns that folders such as year=2020 give, as text."""
    pairs = (folder.partition("=") for folder in path.split("/")[:-1])
    return {unquote(name): unquote(value) for name, equals, value in pairs if equals}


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
