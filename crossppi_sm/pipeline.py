"""The way from a frame to a fit. The rest of the package and the benchmarks enter here."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd

from . import diagnostics
from .design.build import build_design
from .design.column_roles import ModelFormula, design_columns, with_index_levels
from .errors import CrossPPIWarning, NoUnlabeledRowsError
from .estimands.estimand import Estimand
from .estimands.quantiles import Quantiles
from .formulas.parsing import quote
from .formulas.parts import split_outside_brackets
from .imputation.impute import impute
from .options import Options, SharedOptions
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

    def fit(self, data: pd.DataFrame) -> Fit:
        estimand, options = self.estimand, self.options
        data = self.with_grouping_columns(data)
        workers = Workers(count_workers(options.n_jobs), options.progress)
        notes: list[CrossPPIWarning] = []
        with single_threaded_blas(options.learner is None), np.errstate(all="ignore"):
            design = build_design(self.formula_for(data), data, options, workers, notes)
            if design.outcome.is_constant and options.lam != 0:  # a count has nothing to predict
                return self.with_options(lam=0.0).fit(data)
            task = estimand.task_for(design)
            imputation = impute(design, task, options, workers, notes, estimand.is_total)
            problem = estimand.pose(design, imputation, options)
            estimate = problem.solve()
            notes += diagnostics.examine(estimand, design, problem, estimate)
            return assemble(estimand, design, problem, estimate, options, notes)

    def fit_any(self, data: pd.DataFrame) -> Fit:
        """Also with every label: of a finite population, or of a weighted sample for a total."""
        try:
            return self.fit(data)
        except NoUnlabeledRowsError:
            is_expanded = self.estimand.is_total and self.options.weights is not None
            if not (self.options.population == "finite" or is_expanded):
                raise
        given = self.options.label_prob if self.options.label_prob in data else None
        return self.with_options(lam=0.0, label_prob=given).fit(data)

    def with_grouping_columns(self, data: pd.DataFrame) -> pd.DataFrame:
        """With a column for each level of the index that the design or an effect names."""
        words = re.findall(r"\w+", " ".join(split_outside_brackets(self.text, "|")[1:]))
        return with_index_levels(data, [*design_columns(data, self.options), *words])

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
            is_expression = text not in data.columns and re.search(r"[({`]| \+ ", text)
            right = "0 + " + ":".join(map(quote, self.groups)) if self.groups else "1"
            text = f"{text if is_expression else quote(text)} ~ {right}"
        estimand, groups = self.estimand, self.groups or ()
        return ModelFormula(
            text,
            self.context,
            estimand.has_classes,
            groups,
            estimand.outcome_range,
            estimand.takes_classes,
            estimand.is_total,
        )
