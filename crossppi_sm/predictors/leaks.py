"""Finds predictors that were made with the label."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from operator import eq

import numpy as np
import pandas as pd

from ..errors import CrossPPIWarning, DataError, DataWarning, LabelingWarning
from ..tables import cells
from .free_text import is_free_text, texts_of, word_counts, words_of
from .numeric_table import Predictor, infer_predictor
from .vectors import holds_vectors

_FALSE_ALARMS = 1e-6  # for each column, since a frame can have thousands
_FIRST_LOOK = 20  # rows, which settle almost every column
_COMMON_WORD = 0.2  # the share of labeled rows; a rarer word may belong to one cluster


@dataclass(frozen=True)
class Leak:
    reason: str
    warning: CrossPPIWarning


def find_leak(column: pd.Series, probe: pd.DataFrame, is_named: bool) -> Leak | None:
    """`column` holds the labeled rows. A leak that was asked for by name is an error."""
    leak = _empty_elsewhere(column, probe)
    if not holds_vectors(column, is_named):
        leak = leak or _placeholder_elsewhere(column, probe) or _words_nowhere_else(column, probe)
    if leak is not None and is_named:
        raise DataError(
            f"The predictor {column.name!r} is {leak.reason}, so it cannot help to impute them and "
            "may leak the label. Remove it from predictors."
        )
    return leak


def is_copy(first: pd.Series, second: pd.Series) -> bool:
    """Whether two columns hold the same values, whatever their dtypes."""

    def spelled(column: pd.Series) -> Iterator[str]:
        found = cells.CodedColumn.of(column)
        return ("" if code < 0 else cells.fold(found.values[code]) for code in found.codes)

    return all(
        all(map(eq, spelled(first.iloc[rows]), spelled(second.iloc[rows])))
        for rows in (slice(_FIRST_LOOK), slice(None))
    )


def _empty_elsewhere(column: pd.Series, probe: pd.DataFrame) -> Leak | None:
    labeled = cells.is_present(column).mean()
    others = cells.is_present(probe[column.name]).mean() if column.name in probe else 0.0
    is_clear = labeled * len(probe) >= 10 or labeled > 0.5
    if not (is_clear and others < 0.05 * labeled):
        return None
    reason = f"filled in {labeled:.0%} of labeled rows but {others:.0%} of unlabeled rows"
    return Leak(reason, DataWarning(f"{column.name!r} is left out of the predictors: {reason}."))


def _placeholder_elsewhere(column: pd.Series, probe: pd.DataFrame) -> Leak | None:
    """pandas gives `income > 50000` and `income.fillna(0)` one value wherever income is missing."""
    others = probe.get(column.name)
    if others is None or len(cells.CodedColumn.of(others.iloc[:_FIRST_LOOK]).used()) > 1:
        return None
    others = others.iloc[cells.is_present(others)]
    values = cells.CodedColumn.of(others).used()
    predictor = infer_predictor(column, is_free_text(column, True), True)
    if len(values) != 1 or not isinstance(predictor, Predictor):
        return None
    labeled = predictor.read(column, {})
    labeled = labeled[~np.isnan(labeled)]
    n_different = int((labeled != predictor.read(others.iloc[:1], {})).sum())
    # At most this is the probability that random labeling picks every one of those rows.
    if (len(labeled) / (len(labeled) + len(others))) ** n_different > _FALSE_ALARMS:
        return None
    reason = "varied among labeled rows but always the same among unlabeled rows"
    return Leak(
        reason,
        LabelingWarning(
            f"{column.name!r} is left out of the predictors: {reason}. If it was computed from "
            "the outcome, drop it. If not, the labeled rows are not a random draw, and the "
            "estimates may be biased."
        ),
    )


def _words_nowhere_else(column: pd.Series, probe: pd.DataFrame) -> Leak | None:
    """Coders may write into the text itself, or over several placeholders."""
    if column.name not in probe or not is_free_text(column, True):
        return None
    labeled, others = ([t for t in texts_of(c) if t] for c in (column, probe[column.name]))
    counts = word_counts(labeled)
    drawn = len(labeled) / (len(labeled) + len(others))
    suspects = {
        word
        for word, count in counts.items()
        if count >= _COMMON_WORD * len(labeled) and len(counts) * drawn**count < _FALSE_ALARMS
    }
    for text in others:
        if not suspects:
            break
        suspects.difference_update(words_of(text))
    if not suspects:
        return None
    word = max(sorted(suspects), key=counts.__getitem__)
    reason = f"text with {word!r} in {counts[word]:,} labeled rows but in no unlabeled row"
    return Leak(
        reason,
        LabelingWarning(
            f"{column.name!r} is left out of the predictors: {reason}. If the coders wrote in it, "
            "use the text as it was before. If not, the labeled rows are not a random draw, and "
            "the estimates may be biased."
        ),
    )
