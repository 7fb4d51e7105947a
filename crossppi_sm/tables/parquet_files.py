"""Finds the Parquet files that a path stands for, each of them once."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from ..errors import DataWarning, quoted, warn
from .formats import find_tables
from .parquet_pieces import Cutter, cut_file

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

_EXTENSIONS = (".parquet", ".parq", ".pq")
_SIGNATURE = b"PAR1"
_BEFORE_WILDCARDS = re.compile(r"[^*?\[]*(?=/)|")


def list_files(files: AbstractFileSystem, root: str, argument: str) -> list[Cutter]:
    """`root` is a file, a folder or a pattern."""
    if files.isfile(root) and not root.endswith(".metadata.json"):
        return [partial(cut_file, files, root)]
    if files.exists(root):
        top, matches = root.rstrip("/"), [root]
    else:
        top, matches = _BEFORE_WILDCARDS.findall(root)[0], _glob(files, root)
    named = root.split("/")  # a folder that the pattern spells out is wanted, whatever its name

    def below(path: str) -> list[str]:
        return [name for name in path[len(top) :].split("/") if name not in named]

    found = {path for match in matches for path in _find(files, match)}
    live: dict[str, Cutter] = {}
    for table in find_tables(files, matches, found):
        inside = {path for path in found if path.startswith(f"{table.folder}/")}
        if inside and not any(map(_is_hidden, below(table.folder))):
            live |= table.live_among(inside)
            found -= inside
    visible = [path for path in sorted(found) if not any(map(_is_hidden, below(path)))]
    plain = {path: partial(cut_file, files, path) for path in visible if _is_parquet(files, path)}
    cutters = plain | live
    wanted = _each_once(files, list(cutters))
    if not wanted:
        raise FileNotFoundError("there is no Parquet file there")
    set_aside = [
        path
        for path in found
        if path.lower().endswith(_EXTENSIONS) and not any(p.startswith(".") for p in below(path))
    ]
    if skipped := sorted({*visible, *set_aside, *live} - set(wanted)):
        warn(
            DataWarning(
                f"{argument}= skips {quoted(map(_short, skipped))}. It reads only Parquet files, "
                "each once, and no file or folder whose name starts with '_' or '.'."
            )
        )
    return [cutters[path] for path in sorted(wanted, key=_in_natural_order)]


def _is_local(files: AbstractFileSystem) -> bool:
    return "file" in files.protocol


def _glob(files: AbstractFileSystem, pattern: str) -> list[str]:
    """Here and below Python's own functions follow symbolic links, which fsspec's do not."""
    if not _is_local(files):
        return list(files.glob(pattern))
    return glob.glob(pattern, recursive=True, include_hidden=True)


def _find(files: AbstractFileSystem, match: str) -> Iterator[str]:
    if not _is_local(files):
        yield from files.find(match)
    elif os.path.isdir(match):
        yield from _walk(match.rstrip("/"), ())
    else:
        yield match.replace(os.sep, "/")


def _walk(folder: str, above: tuple[str, ...]) -> Iterator[str]:
    real = os.path.realpath(folder)
    if real in above:  # a link that leads back up
        return
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir():
                yield from _walk(entry.path, (*above, real))
            else:
                yield entry.path.replace(os.sep, "/")


def _each_once(files: AbstractFileSystem, paths: list[str]) -> list[str]:
    """A link such as latest -> year=2020 shows the same rows again."""
    if not _is_local(files):
        return paths
    first: dict[str, str] = {}
    for path in sorted(paths, key=lambda p: (-p.count("="), os.path.realpath(p) != p, len(p))):
        first.setdefault(os.path.realpath(path), path)
    return list(first.values())


def _is_parquet(files: AbstractFileSystem, path: str) -> bool:
    return path.lower().endswith(_EXTENSIONS) or files.head(path, 4) == _SIGNATURE


def _is_hidden(name: str) -> bool:
    """Writers keep their notes under names like _SUCCESS and .part.crc."""
    return name.startswith(("_", ".")) and "=" not in name


def _short(path: str) -> str:
    return "/".join(path.split("/")[-2:])


def _in_natural_order(path: str) -> list[str | int]:
    """Puts part.2 before part.10, so that the rows keep the order in which they were written."""
    return [int(part) if j % 2 else part for j, part in enumerate(re.split(r"([0-9]+)", path))]
