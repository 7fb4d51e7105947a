"""What is predicted for an unlabeled row, and how the outcome is read where it is known."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import DataError, quoted
from ..formulas import limits
from ..formulas.covariates import infer_covariates, read_covariates, unseen_levels
from ..formulas.parsing import FormulaSide
from ..formulas.terms import Terms
from ..tables import cells
from .coders import vote_shares
from .outcome import Outcome


@dataclass(frozen=True)
class ImputedCovariate:
    """`target` is what a learner is trained on. A factor has `levels`, in the formula's dtype."""

    alias: str
    target: Outcome
    levels: pd.Series | None = None

    @classmethod
    def of(cls, name: str, terms: Terms, labeled: pd.DataFrame) -> ImputedCovariate:
        """`labeled` holds the labeled rows, as `terms.read` gives them."""
        alias = terms.side.scope.alias(name)
        column = labeled[alias]
        is_number = column.dtype.kind in "fi"
        if not (is_number or column.dtype.kind in "bO") or terms.covariates[name].kind == "time":
            raise DataError(f"The labeled column {name!r} holds dates. Turn them into numbers.")
        is_factor = any(use.factor_of == name for use in terms.side.expressions.values())
        if is_number and not is_factor and column.nunique() > 2:
            return cls(alias, Outcome(name, column.to_numpy(dtype=float)[:, None]))
        levels = column.drop_duplicates().sort_values(
            key=_as_text_unless_ordered, ignore_index=True
        )
        if len(levels) < 2:
            raise DataError(
                f"{name!r} is {quoted(levels)} in every labeled row. If other values can occur, "
                "add labeled rows."
            )
        if len(levels) > limits.MOST_CLASSES:
            raise DataError(
                f"The labeled column {name!r} has {len(levels):,} levels; the limit is "
                f"{limits.MOST_CLASSES}. Group them."
            )
        indicators = np.eye(len(levels))[pd.Index(levels).get_indexer(column)]
        values = indicators[:, 1:] if len(levels) == 2 else indicators
        return cls(alias, Outcome(name, values, levels.tolist()), levels)


def _as_text_unless_ordered(column: pd.Series) -> pd.Series:
    return column.astype(str) if column.dtype == object else column


@dataclass(frozen=True)
class OutcomeReader:
    """Evaluates the outcome on other rows than the labeled ones, in the layout of those."""

    layout: Outcome
    columns: list[str]
    terms: Terms | None
    may_be_undefined: bool = False

    @classmethod
    def of(cls, side: FormulaSide, outcome: Outcome, labeled: pd.DataFrame) -> OutcomeReader:
        (expression, *_), terms = side.expressions.values(), None
        if not expression.is_column:
            covariates = infer_covariates(side, labeled, [])
            rows = read_covariates(covariates, side, labeled)
            terms = Terms.of(side, covariates, rows, np.arange(len(rows)))
            terms.refuse_whole_column("on the unlabeled rows")
        return cls(replace(outcome, values=outcome.values[:0]), side.columns, terms)

    def __call__(self, frame: pd.DataFrame) -> Array:
        if self.terms is None and len(self.columns) > 1:
            return vote_shares(frame, self.columns)[:, -self.layout.values.shape[1] :]
        column, name, classes = self._evaluate(frame), self.layout.name, self.layout.classes
        if classes is None or (classes == [False, True] and not self.layout.is_multiclass):
            is_raw = self.terms is None or not cells.has_number_dtype(column)
            numbers = cells.require_numbers(column) if is_raw else column.to_numpy(dtype=float)
            return numbers[:, None].copy()
        found = cells.CodedColumn.of(column)
        known = {cells.fold(level): code for code, level in enumerate(classes)}
        if unseen := [value for value in found.used() if cells.fold(value) not in known]:
            raise unseen_levels(name, unseen, classes)
        codes = found.lookup((known.get(cells.fold(value), 0) for value in found.values), 0)
        return np.eye(len(classes))[codes, -self.layout.values.shape[1] :]

    def _evaluate(self, frame: pd.DataFrame) -> pd.Series:
        if self.terms is None:
            return frame[self.columns[0]]
        (expression,) = self.terms.side.expressions.values()
        value = self.terms.value(expression, self.terms.read(frame))
        if not self.may_be_undefined:
            value.require_finite(expression)
        column = pd.Series(value.array.ravel(), name=self.layout.name)
        return column.astype(bool) if value.is_flag else column
