"""Threads and progress bars."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_MOST_AUTOMATIC_THREADS = 16
_SECONDS_BEFORE_BAR = 2.0


def count_workers(n_jobs: int | None) -> int:
    """Read `n_jobs` as scikit-learn does, with None for a sensible share of the machine."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    if n_jobs is None:
        return min(cores, _MOST_AUTOMATIC_THREADS)
    return n_jobs if n_jobs > 0 else max(cores + 1 + n_jobs, 1)


@cache
def _native_pools() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded_blas(active: bool) -> AbstractContextManager[object]:
    """Keep BLAS from competing with our own threads, which split the work more coarsely."""
    return _native_pools().limit(limits=1, user_api="blas") if active else nullcontext()


def track(items: Iterable[T], total: int, label: str, progress: bool | None) -> Iterable[T]:
    """Wrap `items` in a bar: always, never, or (None) once the work proves slow."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if progress is False or (progress is None and not interactive):
        return items
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets the text bar serves as well
        from tqdm.auto import tqdm

    delay = 0 if progress else _SECONDS_BEFORE_BAR
    return tqdm(items, total=total, desc=label, delay=delay, leave=False)


@dataclass(frozen=True)
class Workers:
    """Runs independent tasks on threads. Results keep their order, so sums never vary."""

    count: int = 1
    progress: bool | None = False

    def map(self, function: Callable[[T], R], items: Sequence[T], label: str = "") -> list[R]:
        results = self._run(function, items)
        return list(track(results, len(items), label, self.progress if label else False))

    def _run(self, function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
        if min(self.count, len(items)) <= 1:
            yield from map(function, items)
            return
        with ThreadPoolExecutor(self.count) as pool:
            yield from pool.map(function, items)
