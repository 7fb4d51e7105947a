"""Calls the user's function: once, or on many frames."""

from __future__ import annotations

import inspect
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .._typing import Array
from ..errors import ArgumentTypeError
from ..learners.task import seeded_globals
from ..named_values import NamedValues, name_of, named_values
from ..processes import in_processes
from ..tables.parallel import count_workers, track

_BATCH = 16
_CONTAINERS = (np.ndarray, list, dict, set)
_SECONDS_WORTH_PROCESSES = 10.0


class WeightedRows(NamedTuple):
    frame: pd.DataFrame
    weight: Array

    def take(self, rows: Array) -> WeightedRows:
        """A copy, whose weights have the total of these."""
        weight = self.weight[rows]
        return WeightedRows(self.frame.take(rows), weight * (self.weight.sum() / weight.sum()))

    def repeating(self, rows: Array) -> WeightedRows:
        """A copy with these rows once more, under a new index unless the index has names."""
        frame, weight = self.take(np.append(np.arange(len(self.frame)), rows))
        return WeightedRows(
            frame.reset_index(drop=True) if not any(frame.index.names) else frame, weight
        )

    def copy(self) -> WeightedRows:
        return WeightedRows(self.frame.copy(), self.weight.copy())


@dataclass(frozen=True)
class UserStatistic:
    """The columns at `containers` hold lists or the like, which a frame's copy would share."""

    function: Callable[..., Any]
    name: str
    takes_weights: bool
    containers: tuple[int, ...] = ()

    @classmethod
    def of(cls, function: Callable[..., Any]) -> UserStatistic:
        if not callable(function):
            raise ArgumentTypeError(
                "statistic must be a function of a frame, such as lambda d: d['y'].median(), not "
                f"a {type(function).__name__}. The data comes second."
            )
        try:
            takes_weights = "weights" in inspect.signature(function).parameters
        except (TypeError, ValueError):  # written in C
            takes_weights = False
        return cls(function, name_of(function, "statistic"), takes_weights)

    def for_frame(self, frame: pd.DataFrame) -> UserStatistic:
        boxed = (j for j, dtype in enumerate(frame.dtypes) if dtype == np.dtype(object))
        mixed = (j for j in boxed if infer_dtype(frame.iloc[:, j]).startswith("mixed"))
        return replace(self, containers=tuple(mixed))

    def __call__(self, rows: WeightedRows) -> NamedValues:
        """The function may do as it likes with `rows`, so they must be a copy."""
        for j in self.containers:
            rows.frame.isetitem(j, _with_own_cells(rows.frame.iloc[:, j]))
        extra = {"weights": rows.weight} if self.takes_weights else {}
        return named_values(self.function(rows.frame, **extra), self.name)

    def attempt(self, rows: WeightedRows) -> NamedValues | str:
        """The values, or what went wrong. The function's warnings were heard on the labels."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return self(rows)
            except Exception as error:
                return describe(error)

    def values_like(self, layout: NamedValues, rows: WeightedRows) -> Array:
        """With NaN for those that fail."""
        found = self.attempt(rows)
        return np.nan * layout.values if isinstance(found, str) else found.in_order_of(layout)


def _with_own_cells(column: pd.Series) -> pd.Series:
    own = [cell.copy() if isinstance(cell, _CONTAINERS) else cell for cell in column.to_numpy()]
    return pd.Series(own, column.index, object)


def describe(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:200].rstrip('.')}"


class Resample(Protocol):
    def of(self, rows: WeightedRows) -> WeightedRows:
        """A fresh frame, made from these rows."""


class Evaluations(NamedTuple):
    """A row of `values` for each resample, with NaN where it failed; and the first error."""

    values: Array
    error: str | None


@dataclass(frozen=True)
class Evaluator:
    """Runs resamples in processes, if they are slow or `n_jobs` asks for it.

    Threads would gain little on Python code, and a function that refits one shared estimator
    would then return another resample's coefficients.
    """

    statistic: UserStatistic
    layout: NamedValues
    seed: int
    n_jobs: int | None
    progress: bool | None

    def run(self, rows: WeightedRows, resamples: Sequence[Resample], label: str) -> Evaluations:
        starts = range(0, len(resamples), _BATCH)
        batches = [(start, resamples[start : start + _BATCH]) for start in starts]
        began = time.perf_counter()
        first = self._run_batch(rows, *batches[0])
        is_slow = (time.perf_counter() - began) * len(batches) > _SECONDS_WORTH_PROCESSES
        n_workers = count_workers(self.n_jobs) if is_slow or self.n_jobs is not None else 1
        rest = in_processes(self._run_batch, [(rows, *batch) for batch in batches[1:]], n_workers)
        done = list(track(chain([first], rest), len(batches), label, self.progress))
        errors = (batch.error for batch in done if batch.error)
        return Evaluations(np.vstack([batch.values for batch in done]), next(errors, None))

    def _run_batch(self, rows: WeightedRows, start: int, batch: Sequence[Resample]) -> Evaluations:
        values, failure = np.full((len(batch), len(self.layout.names)), np.nan), None
        with seeded_globals(self.seed + start), np.errstate(all="ignore"):
            for place, resample in enumerate(batch):
                found = self.statistic.attempt(resample.of(rows))
                if isinstance(found, str):
                    failure = failure or found
                else:
                    values[place] = found.in_order_of(self.layout)
        return Evaluations(values, failure)
