"""The unfitted model, whose `fit` runs the four stages."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from . import diagnostics
from .design.build import Question, build_design
from .design.formula import quote, split_formula
from .design.frames import as_frame, require_columns
from .errors import CrossPPIWarning, warn
from .estimands import Estimand, Quantiles
from .imputation.blocks import impute
from .options import Options
from .parallel import Workers, count_workers, single_threaded_blas
from .pickling import CloudPickled
from .results.assemble import assemble
from .results.results import CrossPPIResults


class CrossPPIModel(CloudPickled):
    """A reusable, unfitted model: what an entry function returns when it is given no data.

    Examples
    --------
    >>> model = cross_ppi_glm("income ~ age + sex")
    >>> model.fit(wages).n_labeled
    500
    """

    def __init__(
        self, estimand: Estimand, question: Question, options: Options, is_formula: bool = True
    ) -> None:
        estimand.check(options)
        if is_formula:
            split_formula(question.formula)
        self._estimand, self._question, self._options = estimand, question, options
        self._is_formula = is_formula

    def __repr__(self) -> str:
        return f"<CrossPPIModel: {self._question.formula} ({self._estimand.description})>"

    def fit(self, data: Any, unlabeled: Any = None) -> CrossPPIResults:
        """Fit the model.

        Parameters
        ----------
        data : pandas or Polars DataFrame, or Arrow table
            Rows whose outcome is missing are the unlabeled rows.
        unlabeled : DataFrame, Dask DataFrame or path to Parquet, optional
            Further unlabeled rows, in place of any that the model was made with.

        Returns
        -------
        CrossPPIResults

        Examples
        --------
        >>> labeled, others = wages.dropna(subset="income"), wages[wages["income"].isna()]
        >>> cross_ppi_mean("income").fit(labeled, unlabeled=others).n_unlabeled
        37325
        """
        options = (
            self._options if unlabeled is None else replace(self._options, unlabeled=unlabeled)
        )
        notes: list[CrossPPIWarning] = []
        results = self._fit(as_frame(data, "data"), options, notes)
        for note in notes:
            warn(note)
        return results

    def _fit(self, data: Any, options: Options, notes: list[CrossPPIWarning]) -> CrossPPIResults:
        estimand, workers = self._estimand, Workers(count_workers(options.n_jobs), options.progress)
        with single_threaded_blas(options.learner is None), np.errstate(all="ignore"):
            design = build_design(self._asked_of(data), data, options, workers, notes)
            task = estimand.task(design.outcome, len(design.names))
            imputation = impute(design, task, options, workers, notes)
            lam = options.lam if isinstance(options.lam, str) else float(options.lam)
            estimate = estimand.estimate(imputation.sample, design.outcome, lam, options.cov_type)
            notes += diagnostics.examine(estimand, design, estimate)
            return assemble(estimand, design, imputation, estimate, options, notes)

    def _as_in_the_paper(self) -> CrossPPIModel:
        """The model with indicators in place of smoothed quantiles."""
        if not isinstance(self._estimand, Quantiles):
            return self
        estimand = replace(self._estimand, smooth=False)
        return CrossPPIModel(estimand, self._question, self._options, self._is_formula)

    def _asked_of(self, data: Any) -> Question:
        """For a mean or a quantile, the formula is written here, from names safely quoted."""
        question = self._question
        if self._is_formula:
            return question
        require_columns(question.groups, data.columns, "data")
        outcome = question.formula
        is_expression = outcome not in data.columns and any(mark in outcome for mark in "({`")
        groups = ":".join(map(quote, question.groups))
        right = f"0 + {groups}" if groups else "1"
        return replace(
            question, formula=f"{outcome if is_expression else quote(outcome)} ~ {right}"
        )
