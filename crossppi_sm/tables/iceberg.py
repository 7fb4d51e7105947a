"""An Iceberg table's live files, each of which pyiceberg reads as one piece."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from ..errors import import_extra, quoted
from .parquet_pieces import Cutter, Piece

if TYPE_CHECKING:
    import pyarrow as pa
    from fsspec import AbstractFileSystem


@dataclass(frozen=True)
class _Storage:
    """pyiceberg's FileIO. A copied or moved table still names the `origin` of its files."""

    files: AbstractFileSystem
    folder: str
    origin: str

    def path(self, location: str) -> str:
        path, origin = map(self.files._strip_protocol, (location, self.origin))
        return self.folder + path[len(origin) :] if path.startswith(f"{origin}/") else path

    def new_input(self, location: str) -> Any:
        from pyiceberg.io.fsspec import FsspecInputFile

        return FsspecInputFile(self.path(location), self.files)


def live_files(files: AbstractFileSystem, folder: str, logs: list[str]) -> dict[str, Cutter]:
    tables = import_extra("pyiceberg.table", "dask")
    metadata = _current_metadata(_Storage(files, folder, folder), logs)
    storage = _Storage(files, folder, metadata.location)
    tasks = tables.DataScan(metadata, storage).plan_files()
    # Each piece carries the metadata to a worker, which needs none of the history.
    metadata = metadata.model_copy(update=dict(snapshots=[], snapshot_log=[], metadata_log=[]))
    return {storage.path(t.file.file_path): partial(_cut, metadata, storage, t) for t in tasks}


def _current_metadata(storage: _Storage, logs: list[str]) -> Any:
    """Only a catalog knows for sure. It is the newest, unless two were made from one version."""
    from pyiceberg.serializers import FromInputFile

    times, parents = {}, {}
    for path in logs:
        metadata = FromInputFile.table_metadata(storage.new_input(path))
        times[path] = (metadata.last_updated_ms, len(metadata.metadata_log))
        parents[path] = [entry.metadata_file for entry in metadata.metadata_log[-1:]]
    newest = max(logs, key=times.__getitem__)
    rivals = [path.rpartition("/")[2] for path in logs if parents[path] == parents[newest]]
    if parents[newest] and len(rivals) > 1:
        raise ValueError(
            f"only its catalog knows which of {quoted(rivals)} was committed. Pass the table's "
            "metadata_location as the path."
        )
    return FromInputFile.table_metadata(storage.new_input(newest))


def _cut(metadata: Any, storage: _Storage, task: Any, piece_rows: float) -> list[Piece]:
    load = partial(_load, metadata, storage, task)
    names = [field.name for field in metadata.schema().fields]
    n_rows = len(load(names[:1])) if task.delete_files else task.file.record_count
    return [Piece(f"{storage.folder}/", load, tuple(names), n_rows)]


def _load(metadata: Any, storage: Any, task: Any, names: list[str]) -> pa.Table:
    from pyiceberg.expressions import AlwaysTrue
    from pyiceberg.io.pyarrow import ArrowScan

    return ArrowScan(metadata, storage, metadata.schema().select(*names), AlwaysTrue()).to_table(
        [task]
    )
