"""Predicts each unlabeled row once, and hands estimation its sample."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from .._typing import Array, Cell
from ..design.build import Design
from ..design.reader import DesignRows, Reader
from ..errors import CrossPPIWarning, DataWarning, quoted
from ..estimation.sample import Labeled, Sample, SampleRows, Unlabeled
from ..learners.task import Task, seeded_globals
from ..options import Options
from ..tables.blocks import TableRows
from ..tables.parallel import Workers
from ..tables.partitions import LocalPartitions, Partitions
from .cross_fit import CrossFit, Imputer, cross_fit

# A wider design than this is kept only while it is small, and otherwise rebuilt for each pass.
_NARROW_DESIGN = 8
_MOST_KEPT_CELLS = 40_000_000


@dataclass(frozen=True)
class ImputedRows:
    """Unlabeled rows with their imputations, and whatever was amiss in reading them."""

    index: pd.Index
    rows: SampleRows
    rebuild: Callable[[], Array] | None
    size: int
    unreadable: dict[str, Cell]
    n_clipped: int

    def __call__(self) -> SampleRows:
        return self.rows if self.rebuild is None else replace(self.rows, x=self.rebuild())

    def __sizeof__(self) -> int:  # lets Dask see when to spill to disk
        return self.size


@dataclass(frozen=True)
class Imputation:
    sample: Sample
    blocks: Partitions[list[ImputedRows]]
    trained: CrossFit | None


def impute(
    design: Design, task: Task, options: Options, workers: Workers, notes: list[CrossPPIWarning]
) -> Imputation:
    own, others = design.labeled, design.rows.unlabeled
    labeled = Labeled(_rows(own), design.outcome.values, design.probability)
    keep_x = (
        len(design.names) <= _NARROW_DESIGN
        or others.count * len(design.names) <= _MOST_KEPT_CELLS
        or design.reader.prebuilt is not None
    )
    tables, trained, out_of_bag = design.rows.blocks, None, None
    if options.learner is not None and isinstance(tables, LocalPartitions):
        tables = replace(tables, workers=Workers(1, workers.progress))
    with seeded_globals(int(np.random.default_rng(options.random_state).integers(2**31))):
        if options.trains:
            trained = cross_fit(design, task, options, workers)
        imputer = trained.imputer if trained else None
        blocks = tables.keep(partial(_blocks, design.reader, task, imputer, keep_x), "Imputing")
    if isinstance(blocks, LocalPartitions):
        blocks = replace(blocks, workers=workers)

    if trained is not None:
        if trained.out_of_bag is not None:
            out_of_bag = _with_draws(
                labeled.take(trained.out_of_bag.rows), trained.out_of_bag.draws
            )
        labeled = _with_draws(labeled.take(trained.scored), trained.out_of_fold)
    elif own.inputs is not None:
        labeled = _with_draws(labeled, task.clip(own.inputs)[None])
    _report(blocks, own, task, options, notes)
    unlabeled = Unlabeled(blocks, others.count, others.total_weight)
    sample = Sample(labeled, unlabeled, design.reader.matrix.basis, out_of_bag)
    return Imputation(sample, blocks, trained)


def _rows(read: DesignRows) -> SampleRows:
    return SampleRows(read.x, read.weight, read.offset, read.stratum, read.cluster)


def _with_draws(labeled: Labeled, draws: Array) -> Labeled:
    return replace(labeled, rows=replace(labeled.rows, imputed=draws))


def _blocks(
    reader: Reader, task: Task, imputer: Imputer | None, keep_x: bool, number: int, block: TableRows
) -> list[ImputedRows]:
    blocks = []
    for part, read in enumerate(reader.read_in_parts(number, block)):
        rows, rebuild, size, n_clipped = _rows(read), None, 0, 0
        if imputer is not None:
            draws = imputer.draws(read, (number, part))
            rows = replace(rows, imputed=draws, refitted=imputer.refitted(read))
        elif read.inputs is not None:
            rows = replace(rows, imputed=task.clip(read.inputs)[None])
            n_clipped = _count_outside(read.inputs, task)
        if not keep_x:
            rows = replace(rows, x=np.zeros((len(read), 0)))
            covariates = read.covariates.copy()  # not a view that keeps the whole block alive
            rebuild, size = partial(reader.matrix, covariates), sys.getsizeof(covariates)
        size += sum(a.nbytes for a in vars(rows).values() if a is not None and any(a.strides))
        blocks.append(ImputedRows(read.index, rows, rebuild, size, read.unreadable, n_clipped))
    return blocks


def _count_outside(predictions: Array, task: Task) -> int:
    return int(((predictions < min(task.lowest, 0)) | (predictions > task.highest)).sum())


def _report(
    blocks: Partitions[list[ImputedRows]],
    labeled: DesignRows,
    task: Task,
    options: Options,
    notes: list[CrossPPIWarning],
) -> None:
    found = blocks.collect(lambda _, blocks: [(b.unreadable, b.n_clipped) for b in blocks])
    reports = [report for part in found for report in part]
    unreadable = {name: value for report, _ in reports for name, value in report.items()}
    for name, value in (unreadable | labeled.unreadable).items():
        notes.append(
            DataWarning(
                f"The predictor {name!r} holds numbers, but also text such as {quoted([value])}, "
                "which is treated as missing. Convert the column to keep those values."
            )
        )
    if n_clipped := sum(count for _, count in reports):
        notes.append(
            DataWarning(
                f"{n_clipped:,} predictions in {quoted(options.prediction_columns)} lie outside "
                "the outcome's range, and were moved to its edge. They should be on its own "
                "scale: probabilities, not percentages or log odds."
            )
        )
