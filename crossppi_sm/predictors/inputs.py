"""What the fold models see, in each of the three forms of `predictors`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from .._typing import Array, Cell, LearnerInputs
from ..errors import CrossPPIWarning, DataError, DataWarning
from ..formulas.parsing import FormulaSide
from ..formulas.terms import Terms
from ..tables.blocks import TableRows
from ..tables.frames import complete_rows, take_rows
from .columns import Constant, DummyCoder, Predictor, infer_predictor
from .leaks import find_leak
from .selection import PredictorSelection


@dataclass(frozen=True)
class Predictors:
    """Gives each block of rows the inputs that the learner takes."""

    by_column: list[Predictor]
    left_out: dict[str, str]
    derived: Terms | None = None
    untouched: list[str] | None = None
    array: LearnerInputs = None
    coder: DummyCoder | None = None
    constants: list[Constant] = field(default_factory=list)

    @property
    def table_names(self) -> list[str]:
        return [f.name for f in self.by_column] + (self.derived.names if self.derived else [])

    @property
    def n_levels(self) -> list[int]:
        """For each column of the table, its number of levels, or 0 for a number."""
        counts = [len(predictor.levels or ()) for predictor in self.by_column]
        return counts + [0] * (len(self.table_names) - len(counts))

    @property
    def names(self) -> list[str]:
        return self.untouched or self.table_names

    @property
    def columns(self) -> list[str]:
        """The columns of the data behind the inputs."""
        derived = self.derived.side.columns if self.derived else []
        return self.untouched or list(dict.fromkeys([*(f.name for f in self.by_column), *derived]))

    @property
    def width(self) -> int:
        """Roughly, the numbers in one row of the inputs."""
        if sparse.issparse(self.array):
            return self.array.nnz // self.array.shape[0]
        if self.array is not None:
            return int(np.prod(self.array.shape[1:]))
        return sum(max(count, 1) for count in self.n_levels) if self.coder else len(self.names)

    def table(self, frame: pd.DataFrame, unreadable: dict[str, Cell]) -> Array:
        table = np.full((len(self.table_names), len(frame)), np.nan).T
        for j, predictor in enumerate(self.by_column):
            if predictor.name in frame:
                table[:, j] = predictor.read(frame[predictor.name], unreadable)
        if self.derived is not None:
            rows = complete_rows(frame, self.derived.side.columns)
            table[rows, len(self.by_column) :] = self.derived.matrix(
                self.derived.read(frame.iloc[rows])
            )
        return table

    def inputs(self, block: TableRows, unreadable: dict[str, Cell]) -> LearnerInputs:
        if self.array is not None:
            assert block.positions is not None
            return take_rows(self.array, block.positions)
        if self.untouched is not None:
            return block.frame[self.untouched]
        table = self.table(block.frame, unreadable)
        return table if self.coder is None else self.coder(table)


def choose_predictors(
    selection: PredictorSelection,
    labeled: pd.DataFrame,
    probe: pd.DataFrame,
    sampled: pd.DataFrame,
    has_own_learner: bool,
    build_terms: Callable[[FormulaSide], Terms],
    notes: list[CrossPPIWarning],
) -> Predictors:
    """`sampled` is the part of `labeled` that should resemble the `probe` of unlabeled rows."""
    if selection.array is not None:
        return Predictors([], {}, array=selection.array)
    notes += selection.warnings
    untouched = selection.plain if selection.is_list and has_own_learner else None
    by_column, constants, left_out = [], [], {}
    for name in selection.columns:
        is_named = name in selection.named
        leak = find_leak(sampled[name], probe, is_named) if name in sampled else None
        if leak:
            left_out[name] = leak.reason
            notes.append(leak.warning)
        if leak or name not in selection.plain:
            continue
        verdict = infer_predictor(labeled[name], name in selection.factors, is_named)
        if isinstance(verdict, Constant):
            constants.append(verdict)
        if isinstance(verdict, Predictor):
            by_column.append(verdict)
        elif untouched is None:
            left_out[name] = verdict.reason
            if verdict.surprising or is_named:
                notes.append(
                    DataWarning(f"{name!r} is left out of the predictors: {verdict.reason}.")
                )

    derived = None if selection.derived is None else build_terms(selection.derived)
    if derived is not None:
        derived.refuse_whole_column("as a predictor")
    predictors = Predictors(by_column, left_out, derived, untouched, constants=constants)
    if not predictors.names:
        reasons = "".join(f" {name!r} is {reason}." for name, reason in list(left_out.items())[:8])
        raise DataError(
            f"No column is left to predict the outcome from.{reasons} Add predictors, or pass "
            "lam=0 for a labeled-only fit."
        )
    if has_own_learner and untouched is None:
        coder = DummyCoder.of(predictors.table(labeled, {}), predictors.n_levels)
        return replace(predictors, coder=coder)
    return predictors
