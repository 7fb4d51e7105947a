"""From a formula and frames to a design: which rows count, and how every one is read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from .._typing import Array
from ..errors import CrossPPIWarning
from ..options import Options
from ..predictors.inputs import Predictors, choose_predictors
from ..tables.parallel import Workers
from .columns import Columns, ModelFormula
from .covariate_sample import CovariateSample
from .matrix import build_matrix, predictor_terms
from .outcome import Outcome, read_outcome
from .reader import DesignRows, Reader
from .split import RowSplit


@dataclass(frozen=True)
class Design:
    """The labeled rows as arrays, and a `reader` that turns any other rows into the same."""

    formula: str
    columns: Columns
    rows: RowSplit
    outcome: Outcome
    labeled: DesignRows
    labeled_matrix: Array
    probability: Array
    reader: Reader
    covariate_sample: CovariateSample

    @property
    def names(self) -> list[str]:
        return self.reader.matrix.names


def build_design(
    formula: ModelFormula,
    data: pd.DataFrame,
    options: Options,
    workers: Workers,
    notes: list[CrossPPIWarning],
) -> Design:
    columns = Columns.of(formula, data, options)
    rows = RowSplit.of(columns, data, options, workers)
    outcome = read_outcome(columns.outcome, rows.labeled.frame, formula.as_classes, notes)
    columns.sampling.check_spelling(rows.labeled.frame, notes)
    if options.lam != 0:
        rows.require_unlabeled(columns.labels)
    matrix, x, sample, prebuilt = build_matrix(rows, columns.covariates, formula.groups, notes)
    predictors = _predictors(columns, rows, options, notes)
    reader = Reader(rows.keep, matrix, predictors, _ready_made(outcome, options), prebuilt)
    labeled = reader.read(rows.labeled, x @ matrix.basis)
    probability = columns.sampling.probability(rows.labeled.frame)
    return Design(formula.text, columns, rows, outcome, labeled, x, probability, reader, sample)


def _predictors(
    columns: Columns, rows: RowSplit, options: Options, notes: list[CrossPPIWarning]
) -> Predictors | None:
    if not options.trains:
        return None
    frames = rows.labeled.frame, rows.unlabeled.probe.frame
    build_terms = partial(predictor_terms, rows, notes)
    return choose_predictors(
        columns.predictors, *frames, options.learner is not None, build_terms, notes
    )


def _ready_made(outcome: Outcome, options: Options) -> Callable[[pd.DataFrame], Array] | None:
    if options.trains or options.lam == 0:
        return None
    layout = replace(outcome, values=outcome.values[:0])
    return partial(layout.read_predictions, names=options.prediction_columns)
