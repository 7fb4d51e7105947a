"""Turns a block of a table into arrays. It holds no rows, so it can travel to Dask workers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._typing import Array, Cell, LearnerInputs
from ..formulas.covariates import read_covariates
from ..predictors.inputs import Predictors
from ..tables.blocks import TableRows, block_rows
from ..tables.frames import has_any_value, take_rows
from .imputed import OutcomeReader
from .matrix import DesignMatrix
from .ready_made import ReadyMade
from .row_filter import RowFilter


@dataclass(frozen=True)
class DesignRows:
    """A block of rows as arrays. `inputs` are for the learner; `x` is the whitened design.

    Where a covariate is imputed, unlabeled rows lack it in `covariates`, and `x` has no columns.
    `outcome` is set if every row has one, and `predictions` if they are ready-made. Those hold NaN
    where they mean nothing until they are calibrated.
    """

    index: pd.Index
    x: Array
    covariates: pd.DataFrame
    weight: Array
    offset: Array | None
    stratum: Array | None
    cluster: Array | None
    crossed_cluster: Array | None
    inputs: LearnerInputs
    outcome: Array | None
    predictions: Array | None
    labeling_covariates: pd.DataFrame | None
    unreadable: dict[str, Cell]
    n_partly_labeled: int

    def __len__(self) -> int:
        return len(self.index)

    def take(self, rows: Array) -> DesignRows:
        """These rows, without the learner's inputs."""
        lean = replace(self, inputs=None)
        parts = {
            name: take_rows(part, rows)
            for name, part in vars(lean).items()
            if isinstance(part, np.ndarray | pd.Index | pd.DataFrame)
        }
        return replace(lean, **parts)


@dataclass(frozen=True)
class Reader:
    """`imputed` lists the covariates that only labeled rows have, and `labels` all such columns."""

    keep: RowFilter
    matrix: DesignMatrix
    predictors: Predictors | None
    predictions: Sequence[ReadyMade]
    outcome: OutcomeReader | None
    imputed: Sequence[str]
    labels: Sequence[str]
    prebuilt: list[Array] | None
    labeling: DesignMatrix | None

    def part_size(self, copies: int) -> int:
        """Parts stay small when each row's design is held `copies` times."""
        width = copies * len(self.matrix.basis) + (self.predictors.width if self.predictors else 0)
        return block_rows(width + (len(self.labeling.basis) if self.labeling else 0))

    def read_in_parts(self, number: int, block: TableRows, copies: int) -> Iterator[DesignRows]:
        block, size = self.keep.apply(block), self.part_size(copies)
        for start in range(0, len(block.frame), size):
            rows = slice(start, start + size)
            x = None if self.prebuilt is None else self.prebuilt[number][rows]
            yield self.read(block.take(rows), x, self.imputed)

    def read(self, block: TableRows, x: Array | None, absent: Sequence[str] = ()) -> DesignRows:
        frame, sampling, terms = block.frame, self.keep.sampling, self.matrix.terms
        present = {name: kind for name, kind in terms.covariates.items() if name not in absent}
        covariates = read_covariates(present, terms.side, frame)
        if x is None:
            x = np.zeros((len(frame), 0)) if absent else self.matrix(covariates)
        unreadable: dict[str, Cell] = {}
        predictions = [read(frame) for read in self.predictions]
        stratum, cluster = sampling.keys(frame)
        return DesignRows(
            index=frame.index,
            x=x,
            covariates=covariates,
            weight=sampling.weight(frame),
            offset=sampling.total_offset(frame),
            stratum=stratum,
            cluster=cluster,
            crossed_cluster=sampling.crossed_keys(frame),
            inputs=self.predictors.inputs(block, unreadable) if self.predictors else None,
            outcome=self.outcome(frame) if self.outcome else None,
            predictions=np.hstack(predictions) if predictions else None,
            labeling_covariates=self.labeling and self.labeling.terms.read(frame),
            unreadable=unreadable,
            n_partly_labeled=int(has_any_value(frame.filter(items=self.labels)).sum())
            if len(self.labels) > 1
            else 0,
        )
