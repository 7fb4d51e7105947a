"""Which rows count."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..tables.blocks import TableRows
from ..tables.frames import complete_rows, has_any_value
from .sampling import Sampling


@dataclass(frozen=True)
class RowFilter:
    """A row stays if its `required` columns are filled and its weight is not zero."""

    required: list[str]
    sampling: Sampling
    # With no required column, only a look at all the table's columns can tell an empty row.
    # None means that the table is not seen whole, so none of its rows counts as empty.
    data_columns: list[str] | None
    extra_columns: list[str] | None

    @property
    def columns(self) -> list[str]:
        weights = [] if self.sampling.weights is None else [self.sampling.weights]
        everything = (
            [] if self.required else [*(self.data_columns or []), *(self.extra_columns or [])]
        )
        return [*self.required, *weights, *everything]

    def stays(self, block: TableRows) -> Array:
        frame = block.frame
        if self.required:
            stays = complete_rows(frame, self.required)
        elif (self.extra_columns if block.positions is None else self.data_columns) is None:
            stays = np.ones(len(frame), bool)
        else:
            stays = has_any_value(frame)
        if self.sampling.weights is not None:
            stays[stays] = self.sampling.weight(frame[[self.sampling.weights]].iloc[stays]) > 0
        return stays

    def apply(self, block: TableRows) -> TableRows:
        stays = self.stays(block)
        return block if stays.all() else block.take(stays)
