"""The outcome: a formula's left-hand side, evaluated on the labeled rows alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Array, Cell
from ..errors import CrossPPIWarning, DataError, DataWarning, FormulaError, quoted
from ..formulas import limits
from ..formulas.covariates import infer_covariates, read_covariates, warn_of_missing_value_marks
from ..formulas.likely_mistakes import spelling_advice
from ..formulas.parsing import Expression, FormulaSide, Scope, quote
from ..formulas.terms import ExpressionValue
from ..tables import cells
from .answer_parts import words
from .coders import vote_shares

MEANS_YES = {"yes", "y", "true", "t"}
MEANS_NO = {"no", "n", "false", "f"}
_NO_ABROAD = {"nein", "nee", "nej", "nei", "non", "nie", "não", "nao"}
NEGATIONS = {"no", "not", "non", "none", "never", "neither", "without", "nicht", "kein", "keine"}


@dataclass(frozen=True)
class Outcome:
    """`values` has one column of numbers, or an indicator column for each of several classes.

    `classes` also names the two levels behind a 0/1 column, with the event last.
    """

    name: str
    values: Array
    classes: list[Cell] | None = None

    @property
    def is_multiclass(self) -> bool:
        return self.values.shape[1] > 1

    @property
    def is_binary(self) -> bool:
        return not self.is_multiclass and bool(np.isin(self.values, (0, 1)).all())

    @property
    def is_constant(self) -> bool:
        return not np.ptp(self.values, axis=0).any()

    @property
    def has_named_event(self) -> bool:
        """Whether the 0s and 1s stand for two texts, of which only one can be the event."""
        return not self.is_multiclass and isinstance((self.classes or [None])[-1], str)

    @property
    def has_negated_event(self) -> bool:
        classes = self.classes or []
        return self.has_named_event and len(classes) == 2 and is_negated(classes[1], classes[0])


def is_negated(value: Cell, other: Cell) -> bool:
    """Whether the first of two classes reads as the absence of the second."""
    own, rival = words(value).split(), words(other).split()
    if not (own and rival) or NEGATIONS & set(rival) or rival[0] in _NO_ABROAD:
        return False
    is_prefixed = "".join(own) in {prefix + "".join(rival) for prefix in NEGATIONS}
    return is_prefixed or bool(NEGATIONS & set(own)) or own[0] in _NO_ABROAD


def doubtful_event(outcome: Outcome, doubt: str) -> DataWarning:
    other, event = outcome.classes or [False, True]
    return DataWarning(
        f"The event of {outcome.name!r} is {event!r}, the later of its two classes, but {doubt}. "
        f"The estimates are for {event!r}. To choose the event yourself, write the outcome as "
        f"I({_spelled(outcome.name)} == {other!r})."
    )


def parse_outcome(scope: Scope, text: str, takes_classes: bool) -> FormulaSide:
    """One column or expression; or for classes, a sum of the columns that hold their shares."""
    if not text:
        raise FormulaError("The formula needs an outcome on its left, as in 'y ~ x'.")
    side = scope.parse(text)
    if takes_classes and scope.is_sum_of_columns(text):
        return side
    if not scope.is_one_factor(text):  # as terms, y - 1 and y^2 would both be y
        advice = spelling_advice(text, scope.columns) or (
            f" For arithmetic write I({text.replace('^', '**')}); for successes out of trials, "
            "give the share with weights=."
        )
        raise FormulaError(f"The outcome {text!r} must be one column or expression.{advice}")
    if not side.expressions:
        raise FormulaError(f"The outcome {text!r} uses no column of the data.")
    return side


def read_outcome(
    side: FormulaSide,
    labeled: pd.DataFrame,
    as_classes: bool,
    takes_classes: bool,
    notes: list[CrossPPIWarning],
    is_total: bool = False,
) -> Outcome:
    expression, *others = side.expressions.values()
    if others:
        outcome = Outcome("share", vote_shares(labeled, side.columns), [*side.columns])
        if len(others) == 1 and not as_classes:  # one share says it all
            outcome = Outcome(side.columns[1], outcome.values[:, 1:])
    else:
        outcome = _read_column(side, expression, labeled, as_classes, takes_classes, notes)
    spread = np.ptp(outcome.values, axis=0).max()
    if spread == 0:
        if is_total and outcome.values.all():  # a count of rows; but zeros may hide a rare event
            return outcome
        value = quoted(_evaluate(side, expression, labeled, []).iloc[:1])
        raise DataError(
            f"The outcome {outcome.name!r} is {value} in all {len(labeled):,} labeled rows, so its "
            "uncertainty cannot be measured. If other values can occur, add labeled rows."
        )
    if not (spread > 1e-60 and np.abs(outcome.values).max() < 1e60):
        raise DataError(f"The values of {outcome.name!r} are too large or too small. Rescale them.")
    return outcome


def _read_column(
    side: FormulaSide,
    expression: Expression,
    labeled: pd.DataFrame,
    as_classes: bool,
    takes_classes: bool,
    notes: list[CrossPPIWarning],
) -> Outcome:
    column = _evaluate(side, expression, labeled, notes)
    kind = cells.kind_of(column)
    if kind == "category":
        kind = cells.kind_of_values(cells.CodedColumn.of(column))
        if kind == "number" and len(levels := cells.natural_order(column)) == 2:
            kind = "number" if {*map(cells.parse_number, levels)} == {0, 1} else "text"
    if kind == "time":
        raise DataError(f"The outcome {expression.label!r} holds dates. Turn them into numbers.")
    if expression.factor_of and (takes_classes or kind == "damaged number"):  # C() makes them names
        kind = "text"
    if as_classes or kind == "text":
        outcome = _read_classes(expression.label, column, as_classes, takes_classes)
        warn_of_missing_value_marks(outcome.name, outcome.classes or [], notes)
        if outcome.has_negated_event:
            notes.append(doubtful_event(outcome, "it reads as a negation"))
        return outcome
    advice = f" If the values are classes, write the outcome as C({_spelled(expression.label)})."
    numbers = cells.without_dust(cells.require_numbers(column, advice))
    return Outcome(expression.label, numbers[:, None], [False, True] if kind == "flag" else None)


def _spelled(name: str) -> str:
    return name if name.isidentifier() else quote(name)


def _evaluate(
    side: FormulaSide, expression: Expression, labeled: pd.DataFrame, notes: list[CrossPPIWarning]
) -> pd.Series:
    if expression.is_column:
        return labeled[expression.columns[0]]
    rows = read_covariates(infer_covariates(side, labeled, notes), side, labeled)
    raw = side.scope.evaluate(expression, rows, {})
    value = ExpressionValue.of(raw, expression, len(rows))
    value.require_finite(expression)
    if value.is_factor:
        return pd.Series(getattr(raw, "__wrapped__", raw), name=expression.label)
    if value.array.shape[1] != 1:
        raise FormulaError(f"The outcome {expression.label!r} must give a single column.")
    return pd.Series(value.array[:, 0], name=expression.label).astype(
        bool if value.is_flag else float
    )


def _tidied(value: Cell) -> Cell:
    if isinstance(value, float) and value.is_integer():
        return int(value)  # codes became floats only because some are missing
    return value.strip() if isinstance(value, str) else value


def _read_classes(name: str, column: pd.Series, as_classes: bool, takes_classes: bool) -> Outcome:
    """Spellings that differ only in case or spaces are one class, shown by the commonest."""
    if cells.has_number_dtype(column):
        cells.read_numbers(column)  # refuses infinite values
    found = cells.CodedColumn.of(column)
    by_frequency = [found.values[code] for code in np.argsort(found.counts(), kind="stable")]
    spelling = {cells.fold(value): _tidied(value) for value in by_frequency}
    keys = list(dict.fromkeys(map(cells.fold, cells.natural_order(column))))
    if cells.kind_of(column) == "text":
        keys.sort()
    as_classes = as_classes or (takes_classes and len(keys) > 2)
    if not as_classes:
        if len(keys) > 2:
            raise DataError(
                f"The outcome {name!r} should hold numbers or two classes, but holds "
                f"{quoted(spelling[key] for key in keys)}. Leave unlabeled rows empty; for "
                "several classes, use cross_ppi_mnlogit, or cross_ppi_mean for their shares."
            )
        if keys[0] in MEANS_YES and keys[-1] in MEANS_NO:
            keys.reverse()
    elif len(keys) > limits.MOST_CLASSES:
        raise DataError(
            f"The outcome {name!r} has {len(keys):,} classes; the limit is {limits.MOST_CLASSES}. "
            "Group them, or use cross_ppi_glm if it is a number."
        )
    position = {key: code for code, key in enumerate(keys)}
    codes = found.lookup((position.get(cells.fold(value), 0) for value in found.values), 0)
    values = np.eye(len(keys))[codes] if as_classes else codes[:, None].astype(float)
    return Outcome(name, values, [spelling[key] for key in keys])
