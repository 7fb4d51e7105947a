"""Predicts each unlabeled row once, and hands estimation its sample."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..design.build import Design
from ..design.frames import Piece
from ..design.reader import Chunk, Reader
from ..errors import CrossPPIWarning, DataWarning, quoted
from ..estimation.rows import Labeled, Rows, Sample, Unlabeled
from ..options import Options
from ..parallel import Workers
from ..partitions import LocalPartitions, Partitions
from .cross_fit import CrossFit, Imputer, cross_fit
from .task import Task, seeded_globals

# A wider design than this is kept only while it is small, and otherwise rebuilt for each pass.
_NARROW_DESIGN = 8
_MOST_KEPT_CELLS = 40_000_000


@dataclass(frozen=True)
class Block:
    """Unlabeled rows with their imputations, and whatever was amiss in reading them."""

    index: pd.Index
    rows: Rows
    rebuild: Callable[[], Array] | None
    size: int
    unreadable: dict[str, Any]
    n_clipped: int

    def load(self) -> Rows:
        return self.rows if self.rebuild is None else replace(self.rows, x=self.rebuild())

    def __sizeof__(self) -> int:  # lets Dask see when to spill to disk
        return self.size


@dataclass(frozen=True)
class Imputation:
    sample: Sample
    blocks: Partitions[list[Block]]
    trained: CrossFit | None


def impute(
    design: Design, task: Task, options: Options, workers: Workers, notes: list[CrossPPIWarning]
) -> Imputation:
    chunk, census = design.labeled, design.census
    labeled = Labeled(_rows(chunk), design.outcome.values, design.probability)
    keep_x = (
        len(design.names) <= _NARROW_DESIGN
        or census.count * len(design.names) <= _MOST_KEPT_CELLS
        or design.reader.prebuilt is not None
    )
    pieces, trained, out_of_bag = design.pieces, None, None
    if options.learner is not None and isinstance(pieces, LocalPartitions):
        pieces = replace(pieces, workers=Workers(1, workers.progress))
    with seeded_globals(int(np.random.default_rng(options.random_state).integers(2**31))):
        if options.trains:
            trained = cross_fit(design, task, options, workers)
        imputer = trained.imputer if trained else None
        blocks = pieces.keep(partial(_blocks, design.reader, task, imputer, keep_x), "Imputing")
    if isinstance(blocks, LocalPartitions):
        blocks = replace(blocks, workers=workers)

    if trained is not None:
        if trained.out_of_bag is not None:
            out_of_bag = _with_draws(labeled.take(trained.out_of_bag[0]), trained.out_of_bag[1])
        labeled = _with_draws(labeled.take(trained.scored), trained.out_of_fold)
    elif chunk.inputs is not None:
        labeled = _with_draws(labeled, task.clip(chunk.inputs)[None])
    _report(blocks, chunk, task, options, notes)
    unlabeled = Unlabeled(blocks, census.count, census.total_weight)
    sample = Sample(labeled, unlabeled, design.reader.regressors.basis, out_of_bag)
    return Imputation(sample, blocks, trained)


def _rows(chunk: Chunk) -> Rows:
    return Rows(chunk.x, chunk.weight, chunk.offset, chunk.stratum, chunk.cluster)


def _with_draws(labeled: Labeled, draws: Array) -> Labeled:
    return replace(labeled, rows=replace(labeled.rows, imputed=draws))


def _blocks(
    reader: Reader, task: Task, imputer: Imputer | None, keep_x: bool, number: int, piece: Piece
) -> list[Block]:
    blocks = []
    for part, chunk in enumerate(reader.chunks(number, piece)):
        rows, rebuild, size, n_clipped = _rows(chunk), None, 0, 0
        if imputer is not None:
            draws = imputer.draws(chunk, (number, part))
            rows = replace(rows, imputed=draws, refitted=imputer.refitted(chunk))
        elif chunk.inputs is not None:
            rows = replace(rows, imputed=task.clip(chunk.inputs)[None])
            n_clipped = _count_outside(chunk.inputs, task)
        if not keep_x:
            rows = replace(rows, x=np.zeros((len(chunk), 0)))
            covariates = chunk.covariates.copy()  # not a view that keeps the whole piece alive
            rebuild, size = partial(reader.regressors, covariates), sys.getsizeof(covariates)
        size += sum(a.nbytes for a in vars(rows).values() if a is not None and any(a.strides))
        blocks.append(Block(chunk.index, rows, rebuild, size, chunk.unreadable, n_clipped))
    return blocks


def _count_outside(predictions: Array, task: Task) -> int:
    return int(((predictions < min(task.lowest, 0)) | (predictions > task.highest)).sum())


def _report(
    blocks: Partitions[list[Block]],
    labeled: Chunk,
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
