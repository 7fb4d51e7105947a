"""From a formula and frames to a design: which rows count, and how every one is read."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import CrossPPIWarning, DataError, FormulaError, OptionError, quoted
from ..options import Options
from ..parallel import Workers
from ..partitions import Partitions
from .census import Census, CovariateSample, RowFilter, take_census
from .covariates import complete_rows, learn_covariates
from .formula import Parsed, Scope, split_formula
from .frames import Piece, Source, as_frame, block_rows, is_lazy, open_unlabeled, require_columns
from .outcome import Outcome, parse_outcome, read_outcome
from .predictors import Request, is_array, learn_predictors
from .reader import Chunk, Reader
from .sampling import Sampling
from .term_learner import TermLearner


@dataclass(frozen=True)
class Question:
    """What is asked of the data. `groups` are the factors of a table of means."""

    formula: str
    context: dict[str, Any]
    as_classes: bool = False
    groups: tuple[str, ...] = ()


@dataclass(frozen=True)
class Design:
    """`is_labeled` has an entry for each row of `data` that was not dropped."""

    formula: str
    outcome: Outcome
    outcome_columns: list[str]
    names: list[str]
    labeled_rows: Piece
    labeled: Chunk
    labeled_matrix: Array
    prediction_columns: list[str]
    probability: Array
    pieces: Partitions[Piece]
    reader: Reader
    census: Census
    covariate_sample: CovariateSample
    is_labeled: Array
    n_dropped: int


def build_design(
    question: Question,
    data: Any,
    options: Options,
    workers: Workers,
    notes: list[CrossPPIWarning],
) -> Design:
    data, extra = as_frame(data, "data"), open_unlabeled(options.unlabeled)
    left, right, request = _parse(question, data, options)
    needed = [*right.columns, *request.columns, *options.prediction_columns]
    named = [options.weights, options.cluster, options.strata, options.offset, options.exposure]
    everywhere = [*right.columns, *options.prediction_columns, *filter(None, named)]
    chance = [options.label_prob] if options.label_prob else []
    require_columns([*left.columns, *needed, *everywhere, *chance], data.columns, "data")
    if extra is not None:
        _check_extra(extra, request, everywhere)
    columns = list(dict.fromkeys([*needed, *everywhere, *chance]))

    sampling = Sampling.of(options, data)
    keep = RowFilter(
        required=[*right.columns, *sampling.offset_columns],
        sampling=sampling,
        data_columns=None if is_array(options.predictors) else list(data.columns),
        extra_columns=_visible_columns(extra, [*columns, *left.columns]),
    )
    has_outcome = complete_rows(data, left.columns)
    candidates = Piece(data.iloc[has_outcome], np.flatnonzero(has_outcome))
    stays = keep.stays(candidates)
    labeled = candidates.take(stays)
    _require_labels(labeled, candidates, left)
    outcome = read_outcome(left, labeled.frame, question.as_classes, notes)
    sampling.check_spelling(labeled.frame, notes)
    covariates = learn_covariates(right, labeled.frame, notes, question.groups)

    every_column = [*columns, *keep.columns, *left.columns]
    source = Source(data, ~has_outcome, extra, workers, block_rows(len(set(every_column))))
    census = take_census(source, keep, columns, left.columns)
    _require_unlabeled(census, left, options)
    dropped = np.append(census.dropped, np.flatnonzero(has_outcome)[~stays])
    is_labeled = np.delete(has_outcome, dropped)

    learner = TermLearner(source, keep, census, labeled.frame, is_labeled)
    terms, sample = learner.learn(right, covariates)
    regressors, x, prebuilt = learner.regressors(terms, sample, bool(question.groups))
    predictors = predictions = None
    if options.trains:
        derive = partial(learner.learn_derived, notes)
        own = options.learner is not None
        predictors = learn_predictors(
            request, labeled.frame, census.probe.frame, own, derive, notes
        )
    elif options.lam != 0:
        layout = replace(outcome, values=outcome.values[:0])
        predictions = partial(layout.read_predictions, names=options.prediction_columns)
    reader = Reader(keep, regressors, predictors, predictions, prebuilt)
    return Design(
        formula=question.formula,
        outcome=outcome,
        outcome_columns=left.columns,
        names=[name for name, kept in zip(terms.names, regressors.kept, strict=True) if kept],
        labeled_rows=labeled,
        labeled=reader.read(labeled, x @ regressors.basis),
        labeled_matrix=x,
        prediction_columns=options.prediction_columns,
        probability=sampling.probability(labeled.frame),
        pieces=source.pieces([*columns, *keep.columns]),
        reader=reader,
        census=census,
        covariate_sample=sample,
        is_labeled=is_labeled,
        n_dropped=census.n_dropped + int((~stays).sum()),
    )


def _parse(
    question: Question, data: pd.DataFrame, options: Options
) -> tuple[Parsed, Parsed, Request]:
    scope = Scope(list(dict.fromkeys(data.columns)), question.context)
    left_text, right_text = split_formula(question.formula)
    left = parse_outcome(scope, left_text)
    design = [options.weights, options.label_prob, options.cluster, options.strata]
    reserved = list(filter(None, design))
    special = {
        *left.columns,
        *design,
        options.offset,
        options.exposure,
        *options.prediction_columns,
    }
    right = scope.parse(right_text, [name for name in scope.columns if name not in special])
    if len(left.columns) == 1 and left.columns[0] in [*right.columns, *options.prediction_columns]:
        raise FormulaError(
            f"The outcome's column {left.columns[0]!r} is also used to explain or predict it. "
            "Remove it there."
        )
    if not options.trains:
        return left, right, Request()
    return left, right, Request.of(options.predictors, scope, left.columns, reserved, len(data))


def _check_extra(extra: Any, request: Request, everywhere: list[str]) -> None:
    if request.array is not None:
        raise OptionError(
            "An array of predictors has an entry for each row of data, so it cannot serve "
            "unlabeled=. Put all the rows in data."
        )
    # A column of '.' that is absent here is left out with a warning, like one that is empty.
    wanted = [name for name in request.columns if name in request.named or name in extra.columns]
    require_columns([*everywhere, *wanted], extra.columns, "unlabeled")


def _visible_columns(table: Any, read: list[str]) -> list[str] | None:
    """None if looking for empty rows would mean reading more of a large table than is needed."""
    columns = [] if table is None else list(table.columns)
    return None if is_lazy(table) and not set(columns) <= set(read) else columns


def _require_labels(labeled: Piece, candidates: Piece, left: Parsed) -> None:
    if candidates.frame.index.empty:
        raise DataError(
            f"No row of data has a value for {quoted(left.columns)}: nothing is labeled."
        )
    if labeled.frame.index.empty:
        raise DataError(
            f"All {len(candidates.frame):,} labeled rows have a gap in a column of the formula, or "
            "a zero weight. Fill the gaps, or drop that column from the formula."
        )


def _require_unlabeled(census: Census, left: Parsed, options: Options) -> None:
    if census.count or options.lam == 0:
        return
    dropped = (
        f" ({census.n_dropped:,} were dropped as empty, or for gaps in the formula's columns)"
        if census.n_dropped
        else ""
    )
    raise DataError(
        f"There are no unlabeled rows{dropped}. Mark them by leaving {quoted(left.columns)} "
        "missing (NaN), or pass them as unlabeled=. For a labeled-only fit, pass lam=0."
    )
