"""Gathers what the stages produced."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from formulaic.parser.types import Term as FormulaTerm

from ..design.build import Design
from ..errors import CrossPPIWarning, DataError
from ..estimands import GLM, Estimand, Multinomial, Quantiles
from ..estimation.estimator import Estimate
from ..estimation.labeling import probability_range
from ..estimation.sample import Sample
from ..formulas.terms import Terms
from ..imputation.impute import Imputation
from ..learners import default_learner, user_learner
from ..options import Options
from ..panel_estimand import PanelRegression
from .cluster_spread import cluster_spread
from .fitted_rows import FittedRows
from .record import Effect, EstimatedLabeling, Level, Record, Term

_MOST_PAIRED_LEVELS = 100


class Fit(NamedTuple):
    """A fit as the package's own code sees it. `CrossPPIResults` is the user's view of it."""

    record: Record
    rows: FittedRows
    warnings: list[CrossPPIWarning]


def assemble(
    estimand: Estimand,
    design: Design,
    imputation: Imputation,
    estimate: Estimate,
    options: Options,
    notes: list[CrossPPIWarning],
) -> Fit:
    if not (
        np.isfinite(estimate.inference.cov).all() and np.isfinite(estimate.inference.params).all()
    ):
        raise DataError(
            "The estimates or their covariance overflowed: the debiased loss has no minimum. "
            "Check the outcome and the predictions for extreme values, or lower lam."
        )
    labeled, trained, units = imputation.sample.labeled, imputation.trained, estimate.units
    outcome, predictors, fits = design.outcome, design.reader.predictors, imputation.r_squared
    names, terms = _names_and_terms(estimand, design)
    record = Record(
        kind=estimand.kind,
        description=estimand.description,
        formula=design.formula,
        outcome=outcome.name,
        classes=_classes(estimand, design),
        names=names,
        terms=terms,
        inference=estimate.inference,
        labeled_only=estimate.labeled_only,
        lam=estimate.lam.tolist(),
        lam_is_tuned=options.lam == "auto" and design.columns.labeling is None,
        cov_type=options.cov_type,
        converged=estimate.status == "converged",
        n_labeled=len(labeled),
        n_unlabeled=design.rows.unlabeled.count,
        n_dropped=design.rows.n_dropped,
        n_clusters=len(units.stratum) if options.cluster else None,
        n_strata=len(units.stratum_sizes) if options.strata else None,
        columns=options.columns,
        learner=_learner_name(options, trained is not None),
        folds=len(trained.imputer.repeats[0].models) if trained else None,
        repeats=int(options.repeats),
        impute=("one" if trained.imputer.one_model_a_row else "all") if trained else None,
        out_of_fold_r2=next(iter(fits.values()), None),
        predictors=predictors.names if predictors else [],
        left_out=predictors.left_out if predictors else {},
        warnings=[str(note) for note in notes],
        labels=design.columns.labels if design.imputed else [],
        r2_by_label=fits if design.imputed else {},
        n_partly_labeled=imputation.n_partly_labeled,
        labeling=_labeling(estimand, imputation.sample, estimate),
    )
    if isinstance(estimand, PanelRegression):
        sizes = {name: np.bincount(codes) for name, codes in estimand.panel.groups.items()}
        record = replace(
            record,
            effects=[Effect(name, len(n), int((n == 1).sum())) for name, n in sizes.items()],
            instruments=estimand.panel.instruments,
            first_stage_f=estimand.first_stage_f(estimate),
        )
    reader = design.reader
    if predictors is not None and predictors.array is not None:  # do not keep the user's images
        reader = replace(reader, predictors=None)
    labeled_rows = design.labeled if reader.predictors else replace(design.labeled, inputs=None)
    fitted = FittedRows(
        estimand,
        outcome,
        reader,
        labeled_rows,
        design.rows.is_labeled,
        design.covariate_sample,
        imputation,
        estimate,
    )
    return Fit(replace(record, cluster_spread=cluster_spread(fitted)), fitted, notes)


def _labeling(estimand: Estimand, sample: Sample, estimate: Estimate) -> EstimatedLabeling | None:
    if sample.labeling is None:
        return None
    # A learner of the mean can stand in for the logit only if the score is linear in the label.
    is_linear = isinstance(estimand, GLM | Multinomial) and sample.labeled.rows.scenarios is None
    is_robust = is_linear and np.allclose(estimate.lam, sample.unlabeled_share)
    share = sample.labeled.share
    return EstimatedLabeling(
        *probability_range(sample, sample.labeling), float(1 / (share @ share)), is_robust
    )


def _learner_name(options: Options, is_trained: bool) -> str | None:
    if options.trains:
        return (
            default_learner.NAME
            if options.learner is None
            else user_learner.describe(options.learner)
        )
    names = ", ".join(options.prediction_columns)
    return None if options.lam == 0 else f"ready-made ({names}){', calibrated' * is_trained}"


def _classes(estimand: Estimand, design: Design) -> list[Level]:
    classes = [c if isinstance(c, Level) else str(c) for c in design.outcome.classes or ()]
    if isinstance(estimand, Multinomial):
        return [classes[j] for j in estimand.class_order(design.outcome)]
    return classes


def _names_and_terms(estimand: Estimand, design: Design) -> tuple[list[str], list[Term]]:
    matrix = design.reader.matrix
    names = None
    if isinstance(estimand, Quantiles) and estimand.kind == "quantile":
        names = [f"q{level:.12g}" for level in estimand.levels]
    elif estimand.kind == "mean" and not matrix.terms.covariates:
        names = [design.outcome.name]
    if names:
        return names, [Term(name, [j], [], []) for j, name in enumerate(names)]
    place = np.cumsum(matrix.kept) - 1
    return design.names, [
        _describe_term(
            matrix.terms, term, [int(place[j]) for j in columns if matrix.kept[j]], design
        )
        for term, columns in matrix.terms.columns_of_terms.items()
        if matrix.terms.side.factors(term) or not matrix.absorbs_intercept
    ]


def _describe_term(terms: Terms, term: FormulaTerm, columns: list[int], design: Design) -> Term:
    factors = terms.side.factors(term)
    name = terms.side.display(":".join(factor.code for factor in factors)) or "Intercept"
    levels = terms.levels.get(factors[0].code, []) if len(factors) == 1 else []
    if not 1 < len(levels) <= _MOST_PAIRED_LEVELS or terms.whole_column:
        return Term(name, columns, [], [])
    # Any labeled row of a level shows how that level is coded, whatever the contrast.
    values = terms.value(factors[0], design.labeled.covariates).array
    coding = [
        design.labeled_matrix[np.argmax(values == level), columns].tolist() for level in levels
    ]
    return Term(name, columns, [str(level) for level in levels], coding)
