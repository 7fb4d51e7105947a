"""Runs independent tasks in other processes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import starmap
from typing import TypeVar

import cloudpickle

R = TypeVar("R")


def in_processes(
    function: Callable[..., R], arguments: Sequence[tuple[object, ...]], n_workers: int
) -> Iterable[R]:
    """The results in order, as they come. A function that cannot travel runs here.

    So does any where joblib would use threads, as inside its own workers: threads would share the
    user's objects and the global random generators.
    """
    if min(n_workers, len(arguments)) <= 1 or not _can_travel(function):
        return starmap(function, arguments)
    from joblib.parallel import Parallel, delayed, get_active_backend

    if getattr(get_active_backend()[0], "uses_threads", False):
        return starmap(function, arguments)
    try:
        parallel = Parallel(n_workers, return_as="generator")
    except ValueError:  # joblib's multiprocessing backend returns everything at once
        parallel = Parallel(n_workers)
    return parallel(starmap(delayed(function), arguments))


def _can_travel(function: object) -> bool:
    try:
        cloudpickle.dumps(function)
    except Exception:  # it holds a lock, a connection or the like
        return False
    return True
