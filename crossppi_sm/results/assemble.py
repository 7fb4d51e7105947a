"""Gathers what the stages produced into a result."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..design.build import Design
from ..design.terms import Terms
from ..errors import CrossPPIWarning, DataError
from ..estimands import Estimand, Multinomial, Quantiles
from ..estimation.fit import Estimate
from ..imputation import default_learner, user_learner
from ..imputation.blocks import Imputation
from ..imputation.importance import r_squared
from ..options import COLUMN_OPTIONS, Options
from .fitted import Fitted
from .record import Level, Record, Term
from .results import CrossPPIResults

_MOST_PAIRED_LEVELS = 100


def assemble(
    estimand: Estimand,
    design: Design,
    imputation: Imputation,
    estimate: Estimate,
    options: Options,
    notes: list[CrossPPIWarning],
) -> CrossPPIResults:
    if not (
        np.isfinite(estimate.inference.cov).all() and np.isfinite(estimate.inference.params).all()
    ):
        raise DataError(
            "The estimates or their covariance overflowed: the debiased loss has no minimum. "
            "Check the outcome and the predictions for extreme values, or lower lam."
        )
    labeled, trained, units = imputation.sample.labeled, imputation.trained, estimate.units
    outcome, predictors, draws = design.outcome, design.reader.predictors, labeled.rows.imputed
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
        lam_is_tuned=options.lam == "auto",
        cov_type=options.cov_type,
        converged=estimate.status == "converged",
        n_labeled=len(labeled),
        n_unlabeled=design.census.count,
        n_dropped=design.n_dropped,
        n_clusters=len(units.stratum) if options.cluster else None,
        n_strata=len(units.stratum_sizes) if options.strata else None,
        columns={o: getattr(options, o) for o in COLUMN_OPTIONS if getattr(options, o) is not None},
        learner=_learner_name(options),
        folds=len(trained.imputer.repeats[0].models) if trained else None,
        repeats=int(options.repeats),
        impute=("one" if trained.imputer.one_model_a_row else "all") if trained else None,
        out_of_fold_r2=None if draws is None else r_squared(labeled.outcome, draws.mean(axis=0)),
        predictors=predictors.names if predictors else [],
        left_out=predictors.left_out if predictors else {},
        warnings=[str(note) for note in notes],
    )
    reader = design.reader
    if predictors is not None and predictors.array is not None:  # do not keep the user's images
        reader = replace(reader, predictors=None)
    chunk = design.labeled if reader.predictors else replace(design.labeled, inputs=None)
    fitted = Fitted(
        estimand,
        outcome,
        reader,
        chunk,
        design.is_labeled,
        design.covariate_sample,
        imputation,
        estimate,
    )
    return CrossPPIResults(record, fitted)


def _learner_name(options: Options) -> str | None:
    if options.trains:
        return (
            default_learner.NAME
            if options.learner is None
            else user_learner.describe(options.learner)
        )
    return None if options.lam == 0 else f"ready-made ({', '.join(options.prediction_columns)})"


def _classes(estimand: Estimand, design: Design) -> list[Level]:
    classes = [c if isinstance(c, Level) else str(c) for c in design.outcome.classes or ()]
    if isinstance(estimand, Multinomial):
        return [classes[j] for j in estimand.class_order(design.outcome)]
    return classes


def _names_and_terms(estimand: Estimand, design: Design) -> tuple[list[str], list[Term]]:
    regressors = design.reader.regressors
    names = None
    if isinstance(estimand, Quantiles) and estimand.kind == "quantile":
        names = [f"q{level:.12g}" for level in estimand.levels]
    elif estimand.kind == "mean" and not regressors.terms.covariates:
        names = [design.outcome.name]
    if names:
        return names, [Term(name, [j], [], []) for j, name in enumerate(names)]
    place = np.cumsum(regressors.kept) - 1
    return design.names, [
        _describe_term(
            regressors.terms, term, [int(place[j]) for j in columns if regressors.kept[j]], design
        )
        for term, columns in regressors.terms.columns_of_terms.items()
    ]


def _describe_term(terms: Terms, term: Any, columns: list[int], design: Design) -> Term:
    factors = terms.parsed.factors(term)
    name = terms.parsed.display(":".join(factor.code for factor in factors)) or "Intercept"
    levels = terms.levels.get(factors[0].code, []) if len(factors) == 1 else []
    if not 1 < len(levels) <= _MOST_PAIRED_LEVELS or terms.whole_column:
        return Term(name, columns, [], [])
    # Any labeled row of a level shows how that level is coded, whatever the contrast.
    values = terms.value(factors[0], design.labeled.covariates).array
    coding = [
        design.labeled_matrix[np.argmax(values == level), columns].tolist() for level in levels
    ]
    return Term(name, columns, [str(level) for level in levels], coding)
