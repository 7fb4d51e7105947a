"""Blocks of a large table, here or on a Dask cluster, behind one small interface."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar, cast

from .parallel import Workers, track

if TYPE_CHECKING:
    from dask.delayed import Delayed

T = TypeVar("T")
R = TypeVar("R")
T_co = TypeVar("T_co", covariant=True)


class Partitions(Protocol[T_co]):
    """Functions receive a partition's number and its contents."""

    @property
    def is_local(self) -> bool: ...

    @property
    def count(self) -> int: ...

    def collect(self, function: Callable[[int, T_co], R], label: str = "") -> list[R]:
        """Bring each partition's (small) result here."""

    def keep(self, function: Callable[[int, T_co], R], label: str = "") -> Partitions[R]:
        """Compute each partition's (large) result once, and leave it where it was made."""


@dataclass(frozen=True)
class LocalPartitions(Generic[T]):
    """Partitions in this process. Each is made on demand, so slices need not all exist at once."""

    get: Callable[[int], T]
    count: int
    workers: Workers
    is_local = True

    def collect(self, function: Callable[[int, T], R], label: str = "") -> list[R]:
        return self.workers.map(lambda i: function(i, self.get(i)), range(self.count), label)

    def keep(self, function: Callable[[int, T], R], label: str = "") -> Partitions[R]:
        results = self.collect(function, label)
        return cast(Partitions[R], LocalPartitions(results.__getitem__, self.count, self.workers))


@dataclass(frozen=True)
class DaskPartitions(Generic[T]):
    """Partitions as Dask tasks, run by the user's client or else the local scheduler."""

    tasks: Sequence[Delayed]
    workers: Workers
    is_local = False

    @property
    def count(self) -> int:
        return len(self.tasks)

    def collect(self, function: Callable[[int, T], R], label: str = "") -> list[R]:
        import dask

        return list(self._run(dask.compute, function, label))

    def keep(self, function: Callable[[int, T], R], label: str = "") -> Partitions[R]:
        import dask

        tasks = self._run(dask.persist, function, label)
        return cast(Partitions[R], DaskPartitions(tasks, self.workers))

    def _run(self, run: Callable[..., R], function: Callable[[int, T], object], label: str) -> R:
        import dask
        from dask.callbacks import Callback

        # As a task of its own, the function (with any fold models) reaches each worker once.
        shared = dask.delayed(_Opaque(function), traverse=False)
        tasks = [dask.delayed(_call)(shared, i, task) for i, task in enumerate(self.tasks)]
        if dask.base.get_scheduler() is not None:
            return run(*tasks)
        keys = {task.key for task in tasks}
        bar = iter(track(keys, len(keys), label, self.workers.progress if label else False))
        next(bar, None)
        with Callback(posttask=lambda key, *_: key in keys and next(bar, None)):
            return run(*tasks, scheduler="threads", num_workers=self.workers.count)


class _Opaque(Generic[T, R]):
    """Hides a function's contents from Dask, which would otherwise search and hash them."""

    def __init__(self, function: Callable[[int, T], R]) -> None:
        self.function = function


def _call(shared: _Opaque[T, R], number: int, partition: T) -> R:
    return shared.function(number, partition)
