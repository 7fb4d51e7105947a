"""Turns a block of a table into arrays. It holds no rows, so it can travel to Dask workers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd

from .._typing import Array, Cell, LearnerInputs
from ..predictors.inputs import Predictors
from ..tables.blocks import TableRows, block_rows
from .matrix import DesignMatrix
from .row_filter import RowFilter


@dataclass(frozen=True)
class DesignRows:
    """A block of rows as arrays. `inputs` are for the learner; `x` is the whitened design."""

    index: pd.Index
    x: Array
    covariates: pd.DataFrame
    weight: Array
    offset: Array | None
    stratum: Array | None
    cluster: Array | None
    inputs: LearnerInputs
    unreadable: dict[str, Cell]

    def __len__(self) -> int:
        return len(self.index)


@dataclass(frozen=True)
class Reader:
    """The rows' inputs come from `predictors`, or else are the ready-made `predictions`."""

    keep: RowFilter
    matrix: DesignMatrix
    predictors: Predictors | None
    predictions: Callable[[pd.DataFrame], Array] | None
    prebuilt: list[Array] | None = None

    def read_in_parts(self, number: int, block: TableRows) -> Iterator[DesignRows]:
        block = self.keep.apply(block)
        width = len(self.matrix.basis) + (self.predictors.width if self.predictors else 0)
        size = block_rows(width)
        for start in range(0, len(block.frame), size):
            rows = slice(start, start + size)
            x = None if self.prebuilt is None else self.prebuilt[number][rows]
            yield self.read(block.take(rows), x)

    def read(self, block: TableRows, x: Array | None = None) -> DesignRows:
        frame, sampling = block.frame, self.keep.sampling
        covariates = self.matrix.terms.read(frame)
        unreadable: dict[str, Cell] = {}
        inputs = None
        if self.predictors is not None:
            inputs = self.predictors.inputs(block, unreadable)
        elif self.predictions is not None:
            inputs = self.predictions(frame)
        stratum, cluster = sampling.keys(frame)
        return DesignRows(
            index=frame.index,
            x=self.matrix(covariates) if x is None else x,
            covariates=covariates,
            weight=sampling.weight(frame),
            offset=sampling.total_offset(frame),
            stratum=stratum,
            cluster=cluster,
            inputs=inputs,
            unreadable=unreadable,
        )
