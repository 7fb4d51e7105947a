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
from .absorbed_levels import absorbed_levels
from .answer_predictors import AnswerPredictors
from .coders import refuse_lists, require_all_shares
from .column_roles import Columns, ModelFormula
from .covariate_sample import CovariateSample
from .imputed import ImputedCovariate, OutcomeReader
from .lost_groups import lost_groups
from .matrix import DesignMatrix, build_matrix, predictor_terms
from .outcome import Outcome, read_outcome
from .panel import Panel
from .reader import DesignRows, Reader
from .ready_made import ReadyMade, read_ready_made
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
    if columns.shares:
        require_all_shares(data, columns.shares)
    rows = _split_rows(columns, data, options, workers, notes)
    frame, names = rows.labeled.frame, columns.imputed_covariates
    for use in [*columns.outcome.expressions.values(), *columns.covariates.expressions.values()]:
        if use.is_column and use.columns[0] in columns.labels:
            refuse_lists(frame[use.columns[0]])
    outcome = read_outcome(
        columns.outcome, frame, formula.as_classes, formula.takes_classes, notes, formula.is_total
    )
    absorbed = partial(absorbed_levels, columns, rows, options.lam != 0, notes)
    matrix, x, sample, prebuilt = build_matrix(
        rows,
        columns.covariates,
        notes,
        formula.groups,
        names,
        bool(columns.parts.effects),
        absorbed,
    )
    notes += lost_groups(rows, columns, matrix.terms, formula.groups)
    imputed = [ImputedCovariate.of(name, matrix.terms, sample.rows) for name in names]
    targets = [outcome] * columns.imputes_outcome + [covariate.target for covariate in imputed]
    ready_made = read_ready_made(columns, targets, rows, options, notes, formula.outcome_range)
    predictors = None
    if not outcome.is_constant:
        predictors = _answer_predictors(columns, ready_made, targets, rows, options)
        predictors = predictors or _predictors(columns, rows, options, notes)
    reader = Reader(
        keep=rows.keep,
        matrix=matrix,
        predictors=predictors,
        predictions=ready_made,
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
    effects = [name for effect in columns.parts.effects.values() for name in effect]
    rows.check_groups([*columns.sampling.groups, *effects], notes)
    return rows


def _answer_predictors(
    columns: Columns,
    ready_made: list[ReadyMade],
    targets: list[Outcome],
    rows: RowSplit,
    options: Options,
) -> Predictors | None:
    """Set if ready-made predictions must be read and calibrated before they can stand in."""
    if not ready_made or options.lam != "auto":
        return None
    reports = [given.report for given in ready_made]
    is_needed = not all(report.is_tidy for report in reports)
    if not columns.imputed_covariates:  # a covariate's tidy proxy is a predictor like any other
        # Estimated probabilities give the predictions full weight, so no lambda can shrink them.
        is_needed |= reports[0].on_another_scale or columns.labeling is not None
    readers = [given.reader for given in ready_made]
    return AnswerPredictors.of(columns, readers, rows, targets[0].values) if is_needed else None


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
    return choose_predictors(columns.predictors, *frames, options, build_terms, notes)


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
