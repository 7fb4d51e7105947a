"""Looks over all the ready-made predictions, and decides whether they can stand as they are."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from .._typing import Array
from ..errors import CrossPPIWarning, DataError, OptionError, quoted
from ..options import Options, Predictions, listed
from ..predictors.free_text import texts_of
from ..tables.blocks import TableRows
from .answer_parts import phrases_in
from .answer_predictors import recurring_phrases
from .answers import (
    STANDARD_ERRORS,
    AnswerReader,
    Answers,
    State,
    ThroughExpression,
    answer_reader,
    source_reader,
)
from .column_roles import Columns
from .imputed import OutcomeReader
from .outcome import Outcome, doubtful_event
from .row_filter import RowFilter
from .split import RowSplit

# Lambda cannot stretch predictions, and it shrinks them toward the fit, not toward their mean.
_LARGEST_SLOPE = 3.0
_LARGEST_SLOPE_ELSEWHERE = 2.0  # for predictions whose mean is not the labels' either
_FIXED_LAM = (
    'A fixed lam uses predictions as they are. Recode those rows; or leave lam at "auto", which '
    "calibrates them on the labels."
)


@dataclass(frozen=True)
class AnswerReport:
    """Counts of rows, labeled or not, whose predictions in `columns` were not plain."""

    columns: list[str]
    n_blank: int
    n_stray: int
    n_respelled: int
    on_another_scale: bool

    @property
    def is_tidy(self) -> bool:
        return not (self.n_blank or self.n_stray or self.n_respelled)

    @property
    def flaws(self) -> str:
        counts = {
            "blank": self.n_blank,
            "neither a value of the label nor a number": self.n_stray,
            "in another spelling": self.n_respelled,
        }
        found = [f"{n:,} {'is' if n == 1 else 'are'} {flaw}" for flaw, n in counts.items() if n]
        return "; ".join(found + ["their scale is not the label's"] * self.on_another_scale)


@dataclass(frozen=True)
class ReadyMade:
    """One target's predictions. Calling it gives those that can be taken at their word."""

    reader: AnswerReader
    report: AnswerReport

    def __call__(self, frame: pd.DataFrame) -> Array:
        values = self.reader(frame).values
        return np.full_like(values, np.nan) if self.report.on_another_scale else values


@dataclass(frozen=True)
class _Census:
    """The number of rows in each state, the range of what was read, and a few stray answers."""

    counts: Array
    lowest: float
    highest: float
    strays: list[object]

    @classmethod
    def of(cls, reader: AnswerReader, frame: pd.DataFrame) -> _Census:
        values, state = reader(frame)
        read = values[state < State.STRAY]
        strays = frame[reader.names[0]].iloc[np.flatnonzero(state == State.STRAY)[:20]].tolist()
        counts = np.bincount(state, minlength=len(State))
        return cls(counts, read.min(initial=np.inf), read.max(initial=-np.inf), strays)

    def __add__(self, other: _Census) -> _Census:
        ends = min(self.lowest, other.lowest), max(self.highest, other.highest)
        return _Census(self.counts + other.counts, *ends, [*self.strays, *other.strays][:20])


def read_ready_made(
    columns: Columns,
    targets: list[Outcome],
    rows: RowSplit,
    options: Options,
    notes: list[CrossPPIWarning],
    outcome_range: tuple[float, float],
) -> list[ReadyMade]:
    """One for each of `targets`, which start with the outcome if it is imputed."""
    if options.predictions is None or options.lam == 0:
        return []
    labeled = rows.labeled.frame
    readers = _readers(columns, targets, labeled, options.predictions)
    behind_outcome = [name for name in columns.outcome.columns if name not in columns.labels]
    blocks = rows.tables.blocks([*columns.predictions, *behind_outcome, *rows.keep.columns])
    parts = blocks.collect(partial(_count, rows.keep, readers), "Reading predictions")
    found = []
    for j, (target, reader) in enumerate(zip(targets, readers, strict=True)):
        own, nobody = _Census.of(reader, labeled), _Census.of(reader, labeled.iloc[:0])
        others = sum((part[j] for part in parts), nobody)
        _require_some(reader, own, others)
        census, is_rescaled = own + others, False
        if options.lam == "auto":
            possible = outcome_range if columns.imputes_outcome and j == 0 else (-np.inf, np.inf)
            is_rescaled = _is_rescaled(target, reader(labeled), census, possible)
        else:
            _require_all(reader, target, census)
            _require_sense(reader, target, labeled)
        _, respelled, stray, blank = census.counts.tolist()
        report = AnswerReport(reader.names, blank, stray, respelled, is_rescaled)
        found.append(ReadyMade(reader, report))
    if columns.imputes_outcome:
        notes += _run_against(targets[0], readers[0], labeled)
    return found


def _count(keep: RowFilter, readers: list[AnswerReader], _: int, block: TableRows) -> list[_Census]:
    frame = keep.apply(block).frame
    return [_Census.of(reader, frame) for reader in readers]


def _readers(
    columns: Columns, targets: list[Outcome], labeled: pd.DataFrame, given: Predictions
) -> list[AnswerReader]:
    read = partial(answer_reader, labeled=labeled, takes_gaps=columns.takes_blanks)
    if not isinstance(given, Mapping):
        if len(targets) > 1:
            raise OptionError(
                f"With several labeled columns, predictions must be a dict from each of "
                f"{quoted(columns.labels)} to the column of its predictions."
            )
        return [read(targets[0], _of_outcome(columns, targets[0], columns.predictions))]

    behind_outcome = [name for name in columns.outcome.columns if name in columns.labels]
    if absent := [n for n in [*behind_outcome, *columns.imputed_covariates] if n not in given]:
        raise OptionError(
            f"predictions has no entry for the labeled column {quoted(absent)}. Add one; or drop "
            "predictions, so that the learner uses those columns as predictors."
        )
    readers: list[AnswerReader] = []
    if columns.imputes_outcome:
        (outcome, *targets), (expression, *_) = targets, columns.outcome.expressions.values()
        if expression.is_column or (expression.factor_of and outcome.classes):
            names = [name for label in behind_outcome for name in listed(given[label])]
            readers.append(read(outcome, _of_outcome(columns, outcome, names)))
        else:
            sources = {name: listed(given[name])[0] for name in behind_outcome}
            readers.append(_through_expression(columns, outcome, sources, labeled))
    pairs = zip(columns.imputed_covariates, targets, strict=True)
    return readers + [read(target, listed(given[name])) for name, target in pairs]


def _of_outcome(columns: Columns, outcome: Outcome, names: list[str]) -> list[str]:
    """Of two shares of the votes, the outcome is the later alone."""
    return (
        names[1:] if len(columns.shares) == len(names) == 2 and not outcome.is_multiclass else names
    )


def _through_expression(
    columns: Columns, outcome: Outcome, sources: dict[str, str], labeled: pd.DataFrame
) -> AnswerReader:
    evaluate = replace(OutcomeReader.of(columns.outcome, outcome, labeled), may_be_undefined=True)
    found = {name: source_reader(labeled[name], labeled[given]) for name, given in sources.items()}
    readers = {name: reader for name, (reader, _) in found.items()}
    classes = {name: levels for name, (_, levels) in found.items()}
    return ThroughExpression(evaluate, readers, classes, outcome.values.shape[1])


def _require_some(reader: AnswerReader, labeled: _Census, unlabeled: _Census) -> None:
    for census, kind in ((labeled, "labeled"), (unlabeled, "unlabeled")):
        if 0 < census.counts[State.BLANK] == census.counts.sum():
            raise DataError(
                f"The predictions in {quoted(reader.names)} have missing values in all "
                f"{census.counts.sum():,} {kind} rows. Make them for labeled and unlabeled rows "
                "alike."
            )


def _require_all(reader: AnswerReader, target: Outcome, census: _Census) -> None:
    *_, n_stray, n_blank = census.counts
    wanted = "a number" if target.classes is None else f"one of {quoted(target.classes)}"
    examples = quoted(dict.fromkeys(map(str, census.strays)), 3)
    flaws = [f"have missing values in {n_blank:,} rows"] * bool(n_blank)
    flaws += [f"hold {examples} in {n_stray:,} rows, where {target.name!r} needs {wanted}"] * bool(
        n_stray
    )
    if flaws:
        found = ", and ".join(flaws)
        raise DataError(f"The predictions in {quoted(reader.names)} {found}. {_FIXED_LAM}")


def _require_sense(reader: AnswerReader, target: Outcome, labeled: pd.DataFrame) -> None:
    """Refuses a reading that explains under half as much of the labels as the words beside it."""
    values, state = reader(labeled)
    if not state.any():
        return
    y, answers = target.values - target.values.mean(axis=0), texts_of(labeled[reader.names[0]])
    phrases = pd.DataFrame(map(phrases_in, answers), columns=list(recurring_phrases(answers)))
    as_read = max(_correlation(y.ravel(), values.ravel()), 0) ** 2
    for _, phrase in phrases.fillna("").items():
        groups, n_levels = pd.DataFrame(y).groupby(phrase), phrase.nunique()
        explained = np.sum(groups.transform("mean").to_numpy() ** 2) / np.sum(y**2)
        if explained - stats.chi2.isf(1e-4, n_levels) / len(y) > 2 * as_read:
            raise DataError(
                f"The predictions in {quoted(reader.names)} are misread, as {quoted(answers[:1])} "
                f"is for {quoted(values[0].round(3))}: their words follow {target.name!r} better. "
                f"{_FIXED_LAM}"
            )


def _is_rescaled(
    target: Outcome, answers: Answers, census: _Census, possible: tuple[float, float]
) -> bool:
    """Whether some are impossible, or the slopes between them and the labels show other units."""
    has_classes = target.classes is not None or target.is_binary
    lowest, highest = (0, 1) if has_classes else possible
    if census.lowest < lowest or census.highest > highest:
        return True
    is_read = answers.state < State.STRAY
    if not is_read.any():
        return False
    label, given = target.values[is_read], answers.values[is_read]
    distance = np.abs(label.mean(axis=0) - given.mean(axis=0)).max()
    # Several classes have one slope, as they do in the calibration.
    label, given = ((values - values.mean(axis=0)).ravel() for values in (label, given))
    strength = abs(_correlation(label, given))
    if not strength:
        return False
    least = strength - STANDARD_ERRORS * np.sqrt(max(1 - strength**2, 1e-6) / is_read.sum())
    ratio = label.std() / given.std()
    largest = _LARGEST_SLOPE_ELSEWHERE if distance > label.std() else _LARGEST_SLOPE
    return bool(least * ratio > largest or least / ratio > _LARGEST_SLOPE)


def _run_against(
    outcome: Outcome, reader: AnswerReader, labeled: pd.DataFrame
) -> Iterator[CrossPPIWarning]:
    """Probabilities of the class that is not the event show which the user took for the event."""
    if not outcome.has_named_event or outcome.has_negated_event:  # the latter has its own warning
        return
    values, state = reader(labeled)
    is_read = state < State.STRAY
    correlation = _correlation(outcome.values[is_read, 0], values[is_read, 0])
    if correlation * np.sqrt(is_read.sum()) < -STANDARD_ERRORS:
        yield doubtful_event(outcome, f"the predictions in {quoted(reader.names)} run against it")


def _correlation(first: Array, second: Array) -> float:
    if len(first) < 3 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.nan_to_num(np.corrcoef(first, second)[0, 1]))
