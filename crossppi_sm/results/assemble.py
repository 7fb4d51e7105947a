"""Gathers what the stages produced."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from formulaic.parser.types import Term as FormulaTerm

from ..design.build import Design
from ..design.clusters import name_of
from ..errors import CrossPPIWarning, DataError
from ..estimands.estimand import Estimand
from ..estimands.multinomial import Multinomial
from ..estimands.problem import Problem
from ..estimands.quantiles import Quantiles
from ..estimation.estimator import Estimate
from ..estimation.variance.units import Units
from ..formulas.terms import Terms
from ..learners import default_learner, user_learner
from ..options import Options
from .cluster_spread import cluster_spread
from .fitted_rows import FittedRows
from .indicator_series import indicator_series
from .record import Level, Record, Term
from .shares import named_by_class

_MOST_PAIRED_LEVELS = 100


class Fit(NamedTuple):
    """A fit as the package's own code sees it. `CrossPPIResults` is the user's view of it."""

    record: Record
    rows: FittedRows
    warnings: list[CrossPPIWarning]


def assemble(
    estimand: Estimand,
    design: Design,
    problem: Problem,
    estimate: Estimate,
    options: Options,
    notes: list[CrossPPIWarning],
) -> Fit:
    has_overflowed = (
        estimate.status == "converged" and not np.isfinite(estimate.inference.cov).all()
    )
    if has_overflowed or not np.isfinite(estimate.inference.params).all():
        raise DataError(
            "The estimates or their covariance overflowed: the debiased loss has no minimum. "
            "Check the outcome and the predictions for extreme values, or lower lam."
        )
    imputation, sample = problem.imputation, problem.sample
    is_linear = estimand.is_linear_in_label and imputation.labeled.stand_ins.knows_design
    labeled, trained, units = sample.labeled, imputation.trained, estimate.units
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
        indicators=indicator_series(design.reader.matrix.terms),
        inference=estimate.inference,
        labeled_only=estimate.labeled_only,
        lam=estimate.lam.tolist(),
        lam_is_tuned=problem.lam == "auto",
        cov_type=options.cov_type,
        converged=estimate.status == "converged",
        n_labeled=len(labeled),
        n_unlabeled=design.rows.unlabeled.count,
        n_dropped=design.rows.n_dropped,
        n_clusters=units.n_clusters,
        two_way_clusters=_two_way_clusters(design, units),
        n_strata=len(units.stratum_sizes) if options.strata else None,
        population=options.population,
        has_fixed_counts=units.has_fixed_counts and design.rows.unlabeled.count > 0,
        columns=options.columns,
        learner=_learner_name(options, trained is not None),
        folds=len(trained.imputer.repeats[0].models) if trained else None,
        repeats=int(options.repeats),
        impute=("one" if trained.imputer.one_model_a_row else "all") if trained else None,
        out_of_fold_r2=next(iter(fits.values()), None),
        predictors=predictors.reported_names if predictors else [],
        left_out=predictors.left_out if predictors else {},
        text_columns=predictors.text_columns if predictors else [],
        encoder=predictors.encoder.name if predictors and predictors.encoder else None,
        warnings=[str(note) for note in notes],
        labels=design.columns.labels if design.imputed else [],
        r2_by_label=fits if design.imputed else {},
        n_partly_labeled=imputation.n_partly_labeled,
        labeling=sample.labeling.report(sample, estimate.lam, is_linear),
        answers=[given.report for given in design.reader.predictions if given.report.flaws],
        groups=design.names
        if estimand.kind == "mean" and design.columns.covariates.columns
        else [],
        is_total=estimand.is_total,
        **problem.facts(estimate),
    )
    reader = replace(design.reader, predictors=predictors.to_keep() if predictors else None)
    record = named_by_class(record) if record.has_shares else record
    labeled_rows = design.labeled if reader.predictors else replace(design.labeled, inputs=None)
    fitted = FittedRows(
        estimand,
        outcome,
        reader,
        labeled_rows,
        design.rows.is_labeled,
        design.covariate_sample,
        problem,
        estimate,
    )
    return Fit(replace(record, cluster_spread=cluster_spread(fitted)), fitted, notes)


def _two_way_clusters(design: Design, units: Units) -> dict[str, int]:
    """In a finite population, only the main way counts."""
    ways = design.reader.keep.sampling.ways
    counted = zip(ways, (units, *units.crossed), strict=False)
    return {name_of(way): its.n_clusters or 0 for way, its in counted} if len(ways) > 1 else {}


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
    each = np.fromiter(levels, object)[:, None]  # a level may be a tuple
    coding = [design.labeled_matrix[np.argmax(values == one), columns].tolist() for one in each]
    return Term(name, columns, [str(level) for level in levels], coding)
