"""The way from a frame to a fit. The rest of the package and the benchmarks enter here."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Unpack, cast

import numpy as np
import pandas as pd
from scipy import special

from . import diagnostics
from .design.build import Design, build_design
from .design.columns import ModelFormula, with_index_levels
from .design.matrix import DesignMatrix
from .errors import CrossPPIWarning
from .estimands import GLM, Estimand, Quantiles
from .estimation.labeling import with_estimated_probabilities
from .formulas.parsing import quote, split_formula
from .formulas.parts import split_outside_brackets
from .imputation.impute import Imputation, impute
from .imputation.learner_pull import learner_pull
from .learners.task import Task
from .options import Options, SharedOptions
from .panel_estimand import PanelRegression
from .results.assemble import Fit, assemble
from .tables.frames import require_columns
from .tables.parallel import Workers, count_workers, single_threaded_blas


@dataclass(frozen=True)
class Specification:
    """All that an entry function was told but the data.

    `text` is a formula; or, if `groups` is not None, the outcome of a mean or a quantile.
    """

    estimand: Estimand
    text: str
    context: dict[str, object]
    options: Options
    groups: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        self.estimand.check(self.options)
        if (
            self.groups is None
            and len(split_outside_brackets(split_formula(self.text)[1], "|")) > 1
        ):
            PanelRegression.check_suits(self.estimand, self.options)

    def fit(self, data: pd.DataFrame) -> Fit:
        estimand, options = self.estimand, self.options
        data = self.with_grouping_columns(data)
        workers = Workers(count_workers(options.n_jobs), options.progress)
        notes: list[CrossPPIWarning] = []
        with single_threaded_blas(options.learner is None), np.errstate(all="ignore"):
            design = build_design(self.formula_for(data), data, options, workers, notes)
            task = _outcome_task(estimand, design)
            imputation = impute(design, task, options, workers, notes)
            lam = options.lam if isinstance(options.lam, str) else float(options.lam)
            if design.reader.labeling is not None:
                design, imputation = _with_labeling(design, design.reader.labeling, imputation)
            if (panel := design.panel) is not None:
                if imputation.trained is not None:  # a single split leaves out its training rows
                    panel = panel.with_labeled(imputation.trained.scored, len(design.labeled))
                estimand = PanelRegression(
                    cast(GLM, estimand), panel, design.names, imputation.sample, options
                )
            elif lam == "auto" and imputation.sample.labeling is not None:
                # At c = 1 the equation is augmented inverse probability weighting: doubly robust.
                lam = imputation.sample.unlabeled_share
            estimate = estimand.estimate(imputation.sample, design.outcome, lam, options.cov_type)
            notes += diagnostics.examine(estimand, design, estimate)
            return assemble(estimand, design, imputation, estimate, options, notes)

    def with_grouping_columns(self, data: pd.DataFrame) -> pd.DataFrame:
        """With a column for each level of the index that the design or an effect names."""
        words = re.findall(r"\w+", " ".join(split_outside_brackets(self.text, "|")[1:]))
        return with_index_levels(data, [*self.options.columns.values(), *words])

    def with_options(self, **changes: Unpack[SharedOptions]) -> Specification:
        return replace(self, options=replace(self.options, **changes))

    def as_in_the_paper(self) -> Specification:
        """With indicators in place of smoothed quantiles."""
        if not isinstance(self.estimand, Quantiles):
            return self
        return replace(self, estimand=replace(self.estimand, smooth=False))

    def formula_for(self, data: pd.DataFrame) -> ModelFormula:
        """For a mean or a quantile, the formula is written here, from names safely quoted."""
        text = self.text
        if self.groups is not None:
            require_columns(self.groups, data.columns, "data")
            is_expression = text not in data.columns and any(mark in text for mark in "({`")
            right = "0 + " + ":".join(map(quote, self.groups)) if self.groups else "1"
            text = f"{text if is_expression else quote(text)} ~ {right}"
        return ModelFormula(text, self.context, self.estimand.has_classes, self.groups or ())


def _outcome_task(estimand: Estimand, design: Design) -> Task:
    """Also checks that the outcome suits the estimand, in unlabeled rows too if they have it."""
    outcome, read, probe = design.outcome, design.reader.outcome, design.rows.unlabeled.probe.frame
    if read is not None and len(probe) and not outcome.is_multiclass:
        outcome = replace(outcome, values=np.vstack([outcome.values, read(probe)]))
    return estimand.task(outcome, len(design.names))


def _with_labeling(
    design: Design, matrix: DesignMatrix, imputation: Imputation
) -> tuple[Design, Imputation]:
    """Both, with estimated labeling probabilities in place of equal ones."""
    sample = with_estimated_probabilities(imputation.sample)
    assert sample.labeling is not None
    probe = matrix(matrix.terms.read(design.rows.unlabeled.probe.frame))
    others = special.expit(probe @ sample.labeling.coefficients)
    design = replace(design, probability=sample.labeled.probability, probe_probability=others)
    logit = sample.labeling._replace(pull=learner_pull(design, sample.labeled.share))
    return design, replace(imputation, sample=replace(sample, labeling=logit))
