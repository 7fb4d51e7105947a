"""Finds Delta, Iceberg and Hudi tables, whose folders hold replaced files beside the live ones."""

from __future__ import annotations

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

from . import delta, iceberg
from .parquet_pieces import Cutter, naming

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

_FORMATS = {".hoodie": "a Hudi", "_delta_log": "a Delta", "metadata": "an Iceberg"}
_LOG = re.compile(
    r".*/(\.hoodie/hoodie\.properties|_delta_log/\d[^/]*|metadata/[^/]*\.metadata\.json)"
)


@dataclass(frozen=True)
class Table:
    files: AbstractFileSystem
    folder: str
    log_folder: str
    logs: list[str]

    def live_among(self, found: set[str]) -> dict[str, Cutter]:
        """All its live files if the log is among those that a path `found`; or else only those."""
        logs = [path for path in self.logs if path in found and path.endswith(".json")]
        with naming(self.folder, f"{_FORMATS[self.log_folder]} table"):
            if self.log_folder == ".hoodie":
                raise ValueError("read it with the package hudi, or Spark, and pass that table.")
            if self.log_folder == "_delta_log":
                live = delta.live_files(self.files, self.folder)
            else:
                live = iceberg.live_files(self.files, self.folder, logs or self.logs)
            if logs:
                return live
            if absent := sorted(live.keys() - found - set(self.files.find(self.folder))):
                raise ValueError(f"its file {absent[0]!r} is not in its folder. Pass that folder.")
        return {path: cutter for path, cutter in live.items() if path in found}


def find_tables(files: AbstractFileSystem, matches: list[str], found: set[str]) -> list[Table]:
    """Those above the `matches` of a path, or among the files `found` in them; outermost first."""
    above = {path[:j] for path in matches for j, letter in enumerate(path) if letter == "/" and j}
    listed = set(found)
    for folder, name in product(above, _FORMATS):
        with suppress(OSError):  # there is none, or the folder is not ours to list
            listed.update(files.ls(f"{folder}/{name}", detail=False))
    logs = defaultdict(list)
    for path in sorted(filter(_LOG.fullmatch, listed)):
        folder, name, _ = path.rsplit("/", 2)
        logs[folder, name].append(path)
    return [Table(files, *place, logs[place]) for place in sorted(logs)]
