"""What was amiss in reading the unlabeled rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from .._typing import Cell
from ..design.reader import DesignRows
from ..errors import CrossPPIWarning, DataWarning, quoted
from .targets import Targets


@dataclass(frozen=True)
class Tally:
    unreadable: dict[str, Cell]
    n_clipped: int
    n_partly_labeled: int

    @classmethod
    def of_block(cls, read: DesignRows, targets: Targets) -> Tally:
        n_clipped = 0
        if read.predictions is not None:
            for task, part in zip(targets.tasks, targets.split(read.predictions), strict=True):
                # A covariate's labeled range is no limit on what a prediction may be.
                if task.is_linear or task.kind == "binary":
                    n_clipped += int(((part < min(task.lowest, 0)) | (part > task.highest)).sum())
        return cls(read.unreadable, n_clipped, read.n_partly_labeled)

    @classmethod
    def of(cls, partitions: list[list[Tally]]) -> Tally:
        parts = [part for parts in partitions for part in parts]
        return cls(
            {name: value for part in parts for name, value in part.unreadable.items()},
            sum(part.n_clipped for part in parts),
            sum(part.n_partly_labeled for part in parts),
        )

    def warnings(self, labeled: DesignRows, predictions: list[str]) -> Iterator[CrossPPIWarning]:
        for name, value in (self.unreadable | labeled.unreadable).items():
            yield DataWarning(
                f"The predictor {name!r} holds numbers or dates, but also text such as "
                f"{quoted([value])}, which is treated as missing. Convert the column to keep it."
            )
        if self.n_clipped:
            yield DataWarning(
                f"{self.n_clipped:,} predictions in {quoted(predictions)} lie outside the labels' "
                "possible range, and were moved to its edge. They should be on the labels' own "
                'scale: probabilities, not percentages or log odds. Or leave lam at "auto", which '
                "calibrates them."
            )
