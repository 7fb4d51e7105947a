"""A Delta table's live files, columns and deleted rows, as deltalake finds them in its log.

Its own scan gives the rows in no fixed order, and cannot be shared among workers.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING
from urllib.parse import unquote

import numpy as np

from .._typing import Array, Cell
from ..errors import import_extra
from .parquet_pieces import Cutter, Piece, cut_file, opened

if TYPE_CHECKING:
    import pyarrow as pa
    from fsspec import AbstractFileSystem


def live_files(files: AbstractFileSystem, folder: str) -> dict[str, Cutter]:
    import pyarrow as pa

    with _on_this_machine(files, folder) as local:
        table = import_extra("deltalake", "dask").DeltaTable(local)
        table.scan(columns=[])  # which refuses a table with features that it does not know
        deleted = {
            unquote(uri.as_py()).removeprefix(unquote(table.table_uri)): np.flatnonzero(
                ~np.asarray(kept.values)
            )
            for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors())
            for uri, kept in zip(batch["filepath"], batch["selection_vector"], strict=True)
        }
        added = pa.table(table.get_add_actions())
    schema = pa.schema(table.schema().to_arrow())
    mapping = table.metadata().configuration.get("delta.columnMapping.mode", "none")
    names = list(map(unquote, added["path"].to_pylist()))
    keys = (
        added["partition"].to_pylist() if "partition" in added.schema.names else [{}] * len(names)
    )
    live: dict[str, Cutter] = {}
    for name, key in zip(names, keys, strict=True):
        is_elsewhere = name.startswith("/") or ":/" in name  # as in a shallow clone
        path = files._strip_protocol(name) if is_elsewhere else f"{folder}/{name}"
        gone = deleted.pop(name, np.zeros(0, int))
        live[path] = _File(files, folder, path, schema, mapping, key or {}, gone).cut
    if deleted:
        raise ValueError(f"a deletion vector belongs to none of its files: {next(iter(deleted))}")
    return live


@contextmanager
def _on_this_machine(files: AbstractFileSystem, folder: str) -> Iterator[str]:
    """deltalake knows nothing of fsspec, and takes "%20" for a space. It then gets a copy."""
    if "file" in files.protocol and "%" not in folder:
        yield folder
        return
    with TemporaryDirectory() as copy:
        paths = [p for p in files.find(folder) if "/_delta_log/" in p or "/deletion_vector_" in p]
        copies = [copy + path.removeprefix(folder) for path in paths]
        for path in copies:
            os.makedirs(os.path.dirname(path), exist_ok=True)
        files.get(paths, copies)
        yield copy


@dataclass(frozen=True)
class _File:
    """`key` holds its values of the partition columns, and `deleted` the places of dead rows."""

    files: AbstractFileSystem
    folder: str
    path: str
    schema: pa.Schema
    mapping: str
    key: dict[str, Cell]
    deleted: Array

    def cut(self, piece_rows: float) -> list[Piece]:
        pieces, first = [], 0
        for whole in cut_file(self.files, self.path, piece_rows):
            gone = self.deleted[(first <= self.deleted) & (self.deleted < first + whole.n_rows)]
            load, n_rows = partial(self._load, whole, gone - first), whole.n_rows - len(gone)
            pieces.append(Piece(f"{self.folder}/", load, tuple(self.schema.names), n_rows))
            first += whole.n_rows
        return pieces

    def _load(self, whole: Piece, gone: Array, names: list[str]) -> pa.Table:
        import pyarrow as pa

        fields = [self.schema.field(name) for name in names]
        stored = self._stored_names([field for field in fields if field.name not in self.key])
        read, columns = whole.load(list(stored.values())), {}
        for field in fields:
            if field.name in stored:
                column = read[stored[field.name]]
                columns[field.name] = column if field.type.num_fields else column.cast(field.type)
            else:  # a partition column, or one that was added after this file
                value = pa.scalar(self.key.get(field.name), field.type)
                columns[field.name] = pa.repeat(value, whole.n_rows)
        table = pa.table(columns)
        return table.take(np.delete(np.arange(len(table)), gone)) if names and len(gone) else table

    def _stored_names(self, fields: list[pa.Field]) -> dict[str, str]:
        """For each of these columns that the file has, its name there."""
        with opened(self.files, self.path) as file:
            schema = file.schema_arrow
        if self.mapping == "none":
            return {field.name: field.name for field in fields if field.name in schema.names}
        if nested := [field.name for field in fields if "struct<" in str(field.type)]:
            raise ValueError(f"the parts of {nested[0]!r} are mapped. Leave it out of the model.")
        if self.mapping == "id":
            tag, known = "id", {f.metadata[b"PARQUET:field_id"].decode(): f.name for f in schema}
        else:
            tag, known = "physicalName", {name: name for name in schema.names}
        tags = {f.name: f.metadata[f"delta.columnMapping.{tag}".encode()].decode() for f in fields}
        return {name: known[tag] for name, tag in tags.items() if tag in known}
