"""From a formula and frames to a design: which rows count, and how every one is read."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import CrossPPIWarning, DataError, quoted
from ..formulas.parsing import FormulaSide
from ..options import Options
from ..predictors.inputs import Predictors, choose_predictors
from ..tables.parallel import Workers
from .columns import Columns, ModelFormula
from .covariate_sample import CovariateSample
from .imputed import ImputedCovariate, OutcomeReader, ReadPredictions, prediction_readers
from .matrix import DesignMatrix, build_matrix, predictor_terms
from .outcome import Outcome, read_outcome
from .panel import Panel
from .reader import DesignRows, Reader
from .split import RowSplit


@dataclass(frozen=True)
class Design:
    """The labeled rows as arrays, and a `reader` that turns any other rows into the same."""

    formula: str
    columns: Columns
    rows: RowSplit
    outcome: Outcome
    imputed: list[ImputedCovariate]
    labeled: DesignRows
    labeled_matrix: Array
    probability: Array
    reader: Reader
    covariate_sample: CovariateSample
    panel: Panel | None
    probe_probability: Array | None = None  # set once the probabilities have been estimated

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
    rows = _split_rows(columns, data, options, workers, notes)
    frame, names = rows.labeled.frame, columns.imputed_covariates
    outcome = read_outcome(columns.outcome, frame, formula.as_classes, notes)
    matrix, x, sample, prebuilt = build_matrix(
        rows, columns.covariates, notes, formula.groups, names, bool(columns.parts.effects)
    )
    imputed = [ImputedCovariate.of(name, matrix.terms, sample.rows) for name in names]
    reader = Reader(
        keep=rows.keep,
        matrix=matrix,
        predictors=_predictors(columns, rows, options, notes),
        predictions=_ready_made(columns, outcome, imputed, frame, options),
        outcome=None
        if columns.imputes_outcome
        else OutcomeReader.of(columns.outcome, outcome, frame),
        imputed=names,
        labels=options.label_columns,
        prebuilt=prebuilt,
        labeling=_labeling_matrix(columns, rows, notes),
    )
    labeled, probability = (
        reader.read(rows.labeled, x @ matrix.basis),
        np.ones(len(frame)) if columns.labeling else columns.sampling.probability(frame),
    )
    panel = Panel.of(columns, rows, matrix, notes) if columns.parts.has_several else None
    return Design(
        formula.text,
        columns,
        rows,
        outcome,
        imputed,
        labeled,
        x,
        probability,
        reader,
        sample,
        panel,
    )


def _split_rows(
    columns: Columns,
    data: pd.DataFrame,
    options: Options,
    workers: Workers,
    notes: list[CrossPPIWarning],
) -> RowSplit:
    rows = RowSplit.of(columns, data, options, workers)
    if options.lam != 0 or columns.labeling:
        rows.require_unlabeled(columns.labels)
    notes += rows.heavy_losses()
    columns.sampling.check_spelling(rows.labeled.frame, notes)
    return rows


def _predictors(
    columns: Columns, rows: RowSplit, options: Options, notes: list[CrossPPIWarning]
) -> Predictors | None:
    if columns.predictors is None:
        return None
    labeled = rows.labeled.frame
    # A design may label every row of some kind, as a case-cohort study does its cases.
    if columns.labeling is not None:
        sampled = labeled.drop(columns=columns.labeling.columns)
    else:
        is_drawn = columns.sampling.probability(labeled) < 1
        sampled = labeled[is_drawn] if is_drawn.any() else labeled
    frames = labeled, rows.unlabeled.probe.frame, sampled
    build_terms = partial(predictor_terms, rows, notes)
    return choose_predictors(
        columns.predictors, *frames, options.learner is not None, build_terms, notes
    )


def _labeling_matrix(
    columns: Columns, rows: RowSplit, notes: list[CrossPPIWarning]
) -> DesignMatrix | None:
    if columns.labeling is None:
        return None
    try:
        matrix = build_matrix(rows, columns.labeling, notes).matrix
    except DataError as error:
        raise DataError(
            f"The labeling probabilities cannot be estimated by {columns.sampling.label_prob!r}. "
            f"{_group_without_labels(columns.labeling, rows) or error}"
        ) from error
    matrix.terms.refuse_whole_column("in label_prob")
    return matrix


def _group_without_labels(side: FormulaSide, rows: RowSplit) -> str | None:
    """A column that varies, but not among the labeled rows, would otherwise pass for collinear."""
    for name in side.columns:
        seen, others = (part.frame[name].dropna() for part in (rows.labeled, rows.unlabeled.probe))
        if seen.nunique() == 1 and len(unseen := others[others != seen.iloc[0]].unique()):
            return (
                f"No labeled row has the value {quoted(unseen.tolist(), 3)} of {name!r}, so no "
                "label can stand for those rows. Label some of them, or drop them."
            )
    return None


def _ready_made(
    columns: Columns,
    outcome: Outcome,
    imputed: list[ImputedCovariate],
    labeled: pd.DataFrame,
    options: Options,
) -> list[ReadPredictions]:
    if options.predictions is None or options.lam == 0:
        return []
    targets = [outcome] * columns.imputes_outcome + [covariate.target for covariate in imputed]
    return prediction_readers(columns, targets, labeled, options.predictions)
