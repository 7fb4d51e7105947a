"""Delta, Iceberg and Hudi keep replaced files on disk, and only their logs say which are live.

A log is followed only where it is plain. Otherwise the error names the format's own reader.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import unquote

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

# These change nothing in how a Delta table's live files are read.
_PLAIN_FEATURES = {"timestampNtz", "deletionVectors", "columnMapping", "vacuumProtocolCheck"}


class _Format(NamedTuple):
    """`live_files` gives None if it takes the format's own reader to find the rows."""

    name: str
    log: str
    mark: str
    live_files: Callable[[AbstractFileSystem, str], set[str] | None]
    reader: str


def without_dead_files(files: AbstractFileSystem, paths: list[str]) -> list[str]:
    """The paths, less those of any table above them that are not among its live files."""
    for folder in _folders_above(paths):
        for kind in _FORMATS:
            if not _has_log(files, folder, kind):
                continue
            live = kind.live_files(files, folder)
            if live is None:
                raise ValueError(
                    f"{folder!r} is {kind.name} table, whose files hold rows that may have been "
                    f"replaced or deleted. Read it with {kind.reader}, and pass that table."
                )
            paths = [path for path in paths if path in live or not path.startswith(f"{folder}/")]
    return paths


def _folders_above(paths: list[str]) -> list[str]:
    """But for partitions such as year=2020, which may be thousands and hold no log."""
    parents = {path.rpartition("/")[0] for path in paths}
    above = {p[:j] for p in parents for j, letter in enumerate(f"{p}/") if letter == "/" and j}
    return sorted(folder for folder in above if "=" not in folder.rpartition("/")[2])


def _has_log(files: AbstractFileSystem, folder: str, kind: _Format) -> bool:
    with suppress(OSError):  # there is none, or the folder is not ours to list
        return any(kind.mark in name for name in files.ls(f"{folder}/{kind.log}", detail=False))
    return False


def _live_in_delta(files: AbstractFileSystem, table: str) -> set[str] | None:
    names = {path.rpartition("/")[2] for path in files.ls(f"{table}/_delta_log", detail=False)}
    commits = sorted(name for name in names if name.removesuffix(".json").isdigit())
    if not commits or commits != [f"{version:020}.json" for version in range(len(commits))]:
        return None  # the early commits survive only in a checkpoint
    live: dict[str, object] = {}
    for commit in commits:
        lines = files.cat_file(f"{table}/_delta_log/{commit}").splitlines()
        actions = [json.loads(line) for line in lines if line.strip()]
        if not all(map(_is_plain, actions)):
            return None
        for removed in filter(None, (action.get("remove") for action in actions)):
            live.pop(removed["path"], None)
        for added in filter(None, (action.get("add") for action in actions)):
            live[added["path"]] = added.get("deletionVector")
    paths = {f"{table}/{unquote(path)}" for path in live}
    return paths if not any(live.values()) and paths <= set(files.find(table)) else None


def _is_plain(action: dict[str, dict]) -> bool:
    features = (action.get("protocol") or {}).get("readerFeatures") or []
    settings = (action.get("metaData") or {}).get("configuration") or {}
    is_renamed = settings.get("delta.columnMapping.mode", "none") != "none"
    return set(features) <= _PLAIN_FEATURES and not is_renamed


def _live_in_iceberg(files: AbstractFileSystem, table: str) -> set[str] | None:
    """Its lists of files are in Avro, but its summary shows whether every file is live."""
    paths = files.ls(f"{table}/metadata", detail=False)
    try:
        versions = [json.loads(files.cat_file(p)) for p in paths if p.endswith(".metadata.json")]
        latest = max(versions, key=lambda version: version["last-updated-ms"])
        snapshots = {snapshot["snapshot-id"]: snapshot for snapshot in latest["snapshots"]}
        summary = snapshots[latest["current-snapshot-id"]]["summary"]
        counts = int(summary["total-data-files"]), int(summary["total-delete-files"])
    except (KeyError, ValueError):  # compressed, say, or without a snapshot
        return None
    stored = {path for path in files.find(f"{table}/data") if path.endswith(".parquet")}
    return stored if counts == (len(stored), 0) else None


_FORMATS = (
    _Format(
        "a Delta",
        "_delta_log",
        "_delta_log/0",
        _live_in_delta,
        "deltalake.DeltaTable(path).to_pyarrow_table() or polars.read_delta(path)",
    ),
    _Format(
        "an Iceberg",
        "metadata",
        ".metadata.json",
        _live_in_iceberg,
        "pyiceberg's table.scan().to_arrow() or polars.scan_iceberg(table)",
    ),
    _Format(
        "a Hudi",
        ".hoodie",
        "hoodie.properties",
        lambda files, table: None,
        "the package hudi, or Spark",
    ),
)
