"""Turns a piece of a table into arrays. It holds no rows, so it can travel to Dask workers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._typing import Array
from ..errors import DataError, quoted
from .census import RowFilter
from .frames import Piece, block_rows
from .predictors import Predictors
from .terms import Terms


@dataclass(frozen=True)
class Regressors:
    """Builds the whitened design, in the `kept` columns of the formula's."""

    terms: Terms
    kept: Array
    basis: Array

    def raw(self, covariates: pd.DataFrame) -> Array:
        matrix = self.terms.matrix(covariates)
        return matrix if self.kept.all() else self.select(matrix)

    def select(self, matrix: Array) -> Array:
        dropped = matrix[:, ~self.kept].any(axis=0)
        if dropped.any():
            names = pd.Index(self.terms.names)[~self.kept][dropped]
            raise DataError(
                f"No labeled row is in the group {quoted(names)}. Label some, or drop it."
            )
        return matrix[:, self.kept]

    def __call__(self, covariates: pd.DataFrame) -> Array:
        return self.raw(covariates) @ self.basis


@dataclass(frozen=True)
class Chunk:
    """A block of rows as arrays. `inputs` are for the learner; `x` is the whitened design."""

    index: pd.Index
    x: Array
    covariates: pd.DataFrame
    weight: Array
    offset: Array | None
    stratum: Array | None
    cluster: Array | None
    inputs: Any
    unreadable: dict[str, Any]

    def __len__(self) -> int:
        return len(self.index)


@dataclass(frozen=True)
class Reader:
    """A chunk's inputs come from `predictors`, or else are the ready-made `predictions`."""

    keep: RowFilter
    regressors: Regressors
    predictors: Predictors | None
    predictions: Any
    # With an expression like I(x - x.mean()): the design of each piece, built all at once.
    prebuilt: list[Array] | None = None

    def chunks(self, number: int, piece: Piece) -> Iterator[Chunk]:
        piece = self.keep.apply(piece)
        width = len(self.regressors.basis) + (self.predictors.width if self.predictors else 0)
        size = block_rows(width)
        for start in range(0, len(piece.frame), size):
            rows = slice(start, start + size)
            x = None if self.prebuilt is None else self.prebuilt[number][rows]
            yield self.read(piece.take(rows), x)

    def read(self, piece: Piece, x: Array | None = None) -> Chunk:
        frame, sampling = piece.frame, self.keep.sampling
        covariates = self.regressors.terms.read(frame)
        unreadable: dict[str, Any] = {}
        inputs = None
        if self.predictors is not None:
            inputs = self.predictors.inputs(piece, unreadable)
        elif self.predictions is not None:
            inputs = self.predictions(frame)
        stratum, cluster = sampling.keys(frame)
        return Chunk(
            index=frame.index,
            x=self.regressors(covariates) if x is None else x,
            covariates=covariates,
            weight=sampling.weight(frame),
            offset=sampling.total_offset(frame),
            stratum=stratum,
            cluster=cluster,
            inputs=inputs,
            unreadable=unreadable,
        )
