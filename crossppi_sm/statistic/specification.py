"""The way from a frame to a fit, for a statistic. Each labeled column is imputed on its own."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import diagnostics
from ..design.build import Design, build_design
from ..design.column_roles import ModelFormula
from ..design.outcome import Outcome
from ..errors import CrossPPIWarning, OptionError, quoted
from ..estimands.estimand import Estimand
from ..estimands.problem import Problem
from ..estimation.estimator import Estimate
from ..formulas.parsing import quote
from ..imputation.impute import Imputation, impute
from ..learners.task import Task, seeded_globals
from ..options import Lambda, Options, check_count
from ..pipeline import Specification
from ..results.assemble import Fit, assemble
from ..results.fitted_rows import FittedRows, Imputations
from ..results.record import Resamples, Term
from ..tables import cells
from ..tables.frames import as_frame, is_lazy, require_columns
from ..tables.parallel import Workers, count_workers, single_threaded_blas
from . import checks
from .estimator import Solution, StatisticEstimator
from .frames import AllRows
from .function import UserStatistic

_FEWEST_RESAMPLES = 20


class Statistic(Estimand):
    kind = "statistic"
    description = "Statistic"
    has_loss = False

    def check(self, options: Options) -> None:
        labels, given = options.label_columns, options.predictions
        if not labels:
            raise OptionError(
                "cross_ppi_statistic cannot tell which columns hold the labels. Name them, as in "
                'labels="truth".'
            )
        predicted = set(given) if isinstance(given, Mapping) else set(labels[:1])
        if given is not None and predicted != set(labels):
            raise OptionError(
                f"predictions must be a dict from each of {quoted(labels)} to the column of its "
                "predictions. Or drop it, and the learner uses such columns as predictors."
            )
        self.check_table(options.unlabeled)
        if options.offset or options.exposure:
            raise OptionError("A statistic takes no offset or exposure: use it in your function.")
        if options.cov_type == "bootstrap":
            raise OptionError(
                'cov_type="bootstrap" refits the learner, which serves only a model with a loss. A '
                "statistic's errors come from resamples anyway: drop cov_type, and set their "
                "number with n_boot."
            )
        if options.impute == "all":
            raise OptionError(
                "A statistic needs every row, labeled or not, to be predicted by one fold model: "
                'drop impute="all". To make the seed matter less, set repeats.'
            )
        check_count("n_boot", options.n_boot, _FEWEST_RESAMPLES)

    def task(self, outcome: Outcome, n_columns: int) -> Task:
        if outcome.is_multiclass or outcome.is_binary:
            return Task("classes" if outcome.is_multiclass else "binary", True, 0.0, 1.0)
        return Task("number", True)

    def check_table(self, table: object) -> None:
        if is_lazy(table) or isinstance(table, str | os.PathLike):
            raise OptionError(
                "A statistic needs all the rows in one frame in memory, not a Dask frame or a "
                "Parquet path. Load the columns that it needs, with .compute() or pd.read_parquet; "
                "a random sample of 100 unlabeled rows for each label loses next to nothing."
            )


@dataclass(frozen=True)
class _Solved(Problem):
    """Keeps the answers, and not the user's table that they took."""

    solution: Solution

    @property
    def lam(self) -> Lambda:
        """No lambda makes a statistic doubly robust, so estimated probabilities fix none."""
        return self.asked_lam

    def solve(self) -> Estimate:
        return self.solution.estimate

    def naive(self) -> Estimate:
        assert self.solution.naive is not None
        return replace(self.solution.estimate, inference=self.solution.naive)

    def warnings(self, estimate: Estimate) -> Iterator[CrossPPIWarning]:
        yield from self.solution.warnings


@dataclass(frozen=True)
class _RowsOfLabels(FittedRows):
    """The rows of the first labeled column's fit, with those of `others`."""

    others: list[FittedRows]

    def imputations(self) -> Imputations:
        found = [super().imputations(), *(rows.imputations() for rows in self.others)]
        if not self.others:
            return found[0]
        names = [rows.outcome.name for rows in (self, *self.others)]
        return Imputations(*(_side_by_side(parts, names) for parts in zip(*found, strict=True)))


def _side_by_side(parts: tuple[pd.Series | pd.DataFrame, ...], names: list[str]) -> pd.DataFrame:
    frames = [
        part.set_axis([f"{name}[{level}]" for level in part], axis=1) if part.ndim == 2 else part
        for part, name in zip(parts, names, strict=True)
    ]
    return pd.concat(frames, axis=1)


class _Label(NamedTuple):
    design: Design
    imputation: Imputation
    options: Options


@dataclass(frozen=True)
class StatisticSpecification(Specification):
    """`dtypes` gives labeled columns back the dtypes that hiding some of their values changed."""

    statistic: UserStatistic = field(kw_only=True)
    dtypes: Mapping[str, object] = field(kw_only=True, default_factory=dict)

    @classmethod
    def of(cls, function: Callable[..., Any], options: Options) -> StatisticSpecification:
        statistic = UserStatistic.of(function)
        return cls(Statistic(), statistic.name, {}, options, statistic=statistic)

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(self.options.label_columns))

    def with_integers_of(self, table: Any) -> StatisticSpecification:
        """Polars' and Arrow's integers become floats in pandas only because of their gaps."""
        if isinstance(table, pd.DataFrame):
            return self
        dtypes = as_frame(table.slice(0, 0), "data").dtypes
        return replace(self, dtypes={n: dtype for n, dtype in dtypes.items() if dtype.kind in "iu"})

    def formula_for(self, data: pd.DataFrame, label: str | None = None) -> ModelFormula:
        """That of a labeled column's mean, through which it is read and predicted."""
        require_columns(self.labels, data.columns, "data")
        label = label or self.labels[0]
        has_classes = cells.kind_of(data[label]) not in ("number", "damaged number", "flag", "time")
        return ModelFormula(f"{quote(label)} ~ 1", {**self.context}, has_classes)

    def on_every_label(self, data: pd.DataFrame) -> pd.Series:
        """The statistic of a fully labeled frame, which needs no resamples."""
        options = replace(self.options, lam=0.0)
        rows = self._all_rows(data, self._design(data, self.labels[0], options, []))
        found = checks.on_the_labels(self.statistic.for_frame(data), rows.labeled(1.0))
        return pd.Series(found.values, found.names)

    def fit(self, data: pd.DataFrame) -> Fit:
        options, notes = self.options, list[CrossPPIWarning]()
        seed = int(np.random.default_rng(options.random_state).integers(2**31))
        with single_threaded_blas(options.learner is None), np.errstate(all="ignore"):
            labels = {name: self._impute(data, name, notes) for name in self.labels}
            rows = self._all_rows(data, labels[self.labels[0]].design)
            imputations = {name: label.imputation for name, label in labels.items()}
            with seeded_globals(seed):
                solution = StatisticEstimator.of(self.statistic, rows, imputations, options).solve()
            fits = [self._assemble(label, solution, notes) for label in labels.values()]
        return self._joined(fits, solution, notes)

    def _design(
        self, data: pd.DataFrame, name: str, options: Options, notes: list[CrossPPIWarning]
    ) -> Design:
        data = self.with_grouping_columns(data)
        return build_design(self.formula_for(data, name), data, options, self._workers, notes)

    @property
    def _workers(self) -> Workers:
        return Workers(count_workers(self.options.n_jobs), self.options.progress)

    def _impute(self, data: pd.DataFrame, name: str, notes: list[CrossPPIWarning]) -> _Label:
        """One fold model a row: an average of several would be unlike a labeled row's stand-in."""
        given, seed = self.options.predictions, self.options.random_state
        options = replace(
            self.options,
            labels=self.labels,
            predictions=given[name] if isinstance(given, Mapping) else given,
            impute="one",
            random_state=None if seed is None else seed + self.labels.index(name),
        )
        design = self._design(data, name, options, notes)
        if len(design.columns.sampling.ways) > 1:
            raise OptionError(
                "A statistic is resampled by whole clusters, which cannot be done two ways at "
                "once. Cluster by the one column within which rows are most alike."
            )
        checks.require_weights(self.statistic, design.labeled.weight, design.probability)
        task = self.estimand.task_for(design)
        return _Label(design, impute(design, task, options, self._workers, notes), options)

    def _all_rows(self, data: pd.DataFrame, design: Design) -> AllRows:
        dtypes = {name: self.dtypes.get(name, data[name].dtype) for name in self.labels}
        rows = AllRows.of(data, design.rows, dtypes)
        checks.require_weights(self.statistic, rows.weight)
        return rows

    def _assemble(self, label: _Label, solution: Solution, notes: list[CrossPPIWarning]) -> Fit:
        problem = _Solved(label.imputation, self.options.lam, self.options.cov_type, solution)
        notes += diagnostics.examine(self.estimand, label.design, problem, solution.estimate)
        return assemble(self.estimand, label.design, problem, solution.estimate, label.options, [])

    def _joined(self, fits: list[Fit], solution: Solution, notes: list[CrossPPIWarning]) -> Fit:
        records, first = [fit.record for fit in fits], fits[0]
        notes = list({str(note): note for note in notes}.values())
        learners = dict.fromkeys(record.learner for record in records if record.learner)
        record = replace(
            first.record,
            formula=self.text,
            outcome=", ".join(self.labels),
            classes=[],
            names=solution.names,
            terms=[Term(name, [j], [], []) for j, name in enumerate(solution.names)],
            learner="; ".join(learners) or None,
            warnings=[str(note) for note in notes],
            labels=self.labels * (len(fits) > 1),
            r2_by_label={
                r.outcome: r.out_of_fold_r2 for r in records if r.out_of_fold_r2 is not None
            },
            answers=[report for record in records for report in record.answers],
            resamples=Resamples(solution.n_resamples, solution.n_failed),
        )
        rows = _RowsOfLabels(**vars(first.rows), others=[fit.rows for fit in fits[1:]])
        return Fit(record, rows, notes)
