"""The fully labeled rows behind a backtest: their truth, and samples with labels hidden."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._typing import Array, Table
from ..choosing.pool import columns_of, for_rows
from ..design.column_roles import Columns
from ..errors import ArgumentTypeError, DataError, OptionError
from ..learners.task import seeded_globals
from ..pipeline import Specification
from ..results.hypotheses import as_vector
from ..results.results import CrossPPIResults
from ..statistic.specification import StatisticSpecification
from ..tables.frames import as_frame, complete_rows
from .resampling import resample

_TRUTH_ROWS = 1_000_000

DrawRows = Callable[[int, np.random.Generator], Table]
Truth = ArrayLike | Mapping[str, float]


@dataclass(frozen=True)
class Draw:
    """One trial's rows, all labeled, and its model. The lowest `turn`s are the random labels."""

    model: Specification
    frame: pd.DataFrame
    labels: list[str]
    turn: Array

    def showing(self, shown: Array) -> pd.DataFrame:
        labels = {name: self.frame[name] for name in self.labels}
        # As floats, whole numbers would name their levels differently than in the truth.
        labels |= {n: v.astype("Int64") for n, v in labels.items() if v.dtype.kind == "i"}
        return self.frame.assign(**{name: values.where(shown) for name, values in labels.items()})


@dataclass(frozen=True)
class Population:
    model: Specification
    data: pd.DataFrame | DrawRows
    with_replacement: bool
    n_unlabeled: int | None

    def columns(self, frame: pd.DataFrame) -> Columns:
        return columns_of(self.model.with_options(lam=0), frame)

    def label_columns(self, frame: pd.DataFrame) -> list[str]:
        columns = self.columns(frame)
        if self.model.options.names_labels:
            return columns.labels
        # In I(after - before) ~ before, only `after` is the label.
        shared = {*columns.covariates.mentioned, *columns.parts.other_columns}
        return [name for name in columns.labels if name not in shared] or columns.labels

    def truth(self, given: Truth | None, most_labels: int, seed: int) -> pd.Series:
        frame = self.data
        if callable(frame):
            frame = self._call(
                _TRUTH_ROWS if given is None else 10_000, np.random.default_rng(seed)
            )
        elif most_labels >= len(frame) and not (self.with_replacement and self.n_unlabeled):
            raise OptionError(
                f"n_labeled={most_labels} leaves none of the {len(frame)} rows unlabeled."
            )
        elif not self.with_replacement and most_labels + (self.n_unlabeled or 0) > len(frame):
            raise OptionError(f"Without replacement, at most the {len(frame)} rows can be drawn.")
        if missing := int((~complete_rows(frame, self.label_columns(frame))).sum()):
            raise DataError(
                f"A backtest needs every label, but {missing:,} are missing. Drop those rows."
            )
        names, layout = self._on_every_label(frame)
        return pd.Series(as_vector(layout if given is None else given, layout), names)

    def _on_every_label(self, frame: pd.DataFrame) -> tuple[list[str], pd.Series | pd.DataFrame]:
        """The coefficients' flat names, and `params`."""
        model = self.model.with_options(lam=0.0, cov_type="sandwich", progress=False)
        if isinstance(model, StatisticSpecification):
            params = model.on_every_label(frame)
            return list(params.index), params
        record = model.fit(frame).record
        return record.flat_names, CrossPPIResults(record).params

    def draw(self, n: int, rng: np.random.Generator) -> Draw:
        """Rows for a trial with n labels."""
        model = self.model.with_options(
            n_jobs=1, progress=False, random_state=int(rng.integers(2**31))
        )
        if callable(self.data):
            frame = self._call(n + (self.n_unlabeled or 10_000), rng)
        else:
            size = len(self.data) if self.n_unlabeled is None else n + self.n_unlabeled
            if self.with_replacement:
                rows, frame = resample(self.data, self.columns(self.data), size, rng)
            else:
                rows = rng.permutation(len(self.data))[:size]
                frame = self.data.iloc[rows].reset_index(drop=True)
            model = for_rows(model, rows)
        if isinstance(model, StatisticSpecification):
            model = replace(model, dtypes=frame.dtypes.to_dict())
        return Draw(model, frame, self.label_columns(frame), rng.permutation(len(frame)))

    def _call(self, n_rows: int, rng: np.random.Generator) -> pd.DataFrame:
        assert callable(self.data)
        try:
            inspect.signature(self.data).bind(n_rows, rng)
        except TypeError as error:
            raise ArgumentTypeError(
                "A function that draws data must take (n_rows, rng)."
            ) from error
        with seeded_globals(int(rng.integers(2**31))):
            frame = as_frame(self.data(n_rows, rng), "What the data function returns")
        return self.model.with_grouping_columns(frame)
