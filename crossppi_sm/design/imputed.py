"""What is predicted for an unlabeled row, and how predictions of it are read."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import CrossPPIError, DataError, OptionError, quoted
from ..formulas import limits
from ..formulas.covariates import infer_covariates, read_covariates, unseen_levels
from ..formulas.parsing import FormulaSide
from ..formulas.terms import Terms
from ..options import Predictions, listed
from ..tables import cells
from .columns import Columns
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
            raise DataError(f"{name!r} is {quoted(levels)} in every labeled row. Label more rows.")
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
    column: str
    terms: Terms | None

    @classmethod
    def of(cls, side: FormulaSide, outcome: Outcome, labeled: pd.DataFrame) -> OutcomeReader:
        (expression,), terms = side.expressions.values(), None
        if not expression.is_column:
            covariates = infer_covariates(side, labeled, [])
            rows = read_covariates(covariates, side, labeled)
            terms = Terms.of(side, covariates, rows, np.arange(len(rows)))
            terms.refuse_whole_column("on the unlabeled rows")
        return cls(replace(outcome, values=outcome.values[:0]), expression.columns[0], terms)

    def __call__(self, frame: pd.DataFrame) -> Array:
        column, name, classes = self._evaluate(frame), self.layout.name, self.layout.classes
        if classes is None or (classes == [False, True] and not self.layout.is_multiclass):
            return cells.require_numbers(column)[:, None].copy()
        found = cells.CodedColumn.of(column)
        known = {cells.fold(level): code for code, level in enumerate(classes)}
        if unseen := [value for value in found.used() if cells.fold(value) not in known]:
            raise unseen_levels(name, unseen, classes)
        codes = found.lookup((known.get(cells.fold(value), 0) for value in found.values), 0)
        return np.eye(len(classes))[codes, -self.layout.values.shape[1] :]

    def _evaluate(self, frame: pd.DataFrame) -> pd.Series:
        if self.terms is None:
            return frame[self.column]
        (expression,) = self.terms.side.expressions.values()
        value = self.terms.value(expression, self.terms.read(frame))
        value.require_finite(expression)
        column = pd.Series(value.array.ravel(), name=self.layout.name)
        return column.astype(bool) if value.is_flag else column


# Gives a block's ready-made predictions of one target, in the layout of its values.
ReadPredictions = Callable[[pd.DataFrame], Array]


def prediction_readers(
    columns: Columns, targets: list[Outcome], labeled: pd.DataFrame, given: Predictions
) -> list[ReadPredictions]:
    """One for each of `targets`, which start with the outcome if it is imputed."""
    layouts = [replace(target, values=target.values[:0]) for target in targets]
    if not isinstance(given, Mapping):
        if len(targets) > 1:
            raise OptionError(
                f"With several labeled columns, predictions must be a dict from each of "
                f"{quoted(columns.labels)} to the column of its predictions."
            )
        return [partial(layouts[0].read_predictions, names=columns.predictions)]

    behind_outcome = [name for name in columns.outcome.columns if name in columns.labels]
    if absent := [n for n in [*behind_outcome, *columns.imputed_covariates] if n not in given]:
        raise OptionError(
            f"predictions has no entry for the labeled column {quoted(absent)}. Add one; or drop "
            "predictions, so that the learner uses those columns as predictors."
        )
    readers: list[ReadPredictions] = []
    (expression,) = columns.outcome.expressions.values()
    if columns.imputes_outcome and not expression.is_column:
        sources = {name: listed(given[name])[0] for name in behind_outcome}
        evaluate = OutcomeReader.of(columns.outcome, layouts.pop(0), labeled)
        readers.append(partial(_through_expression, evaluate, sources))
    names = [*([] if readers else behind_outcome), *columns.imputed_covariates]
    pairs = zip(names, layouts, strict=True)
    return readers + [partial(t.read_predictions, names=listed(given[name])) for name, t in pairs]


def _through_expression(
    evaluate: OutcomeReader, sources: dict[str, str], frame: pd.DataFrame
) -> Array:
    """The outcome's expression, with predictions in place of the labeled columns behind it."""
    try:
        return evaluate(frame.assign(**{name: frame[source] for name, source in sources.items()}))
    except CrossPPIError as error:
        raise DataError(f"With the predictions in {quoted(sources.values())}: {error}") from error
