"""Learns terms from labeled and unlabeled rows together, so that both share one basis."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import CrossPPIWarning, DataError, quoted
from .basis import whitening_basis
from .census import Census, CovariateSample, RowFilter, sample_covariates
from .covariates import complete_rows, learn_covariates
from .formula import Parsed
from .frames import Source, is_lazy, user_order
from .reader import Regressors
from .terms import Terms


@dataclass(frozen=True)
class TermLearner:
    source: Source
    keep: RowFilter
    census: Census
    labeled: pd.DataFrame
    is_labeled: Array

    def learn(
        self, parsed: Parsed, covariates: dict[str, Any], whole: bool = False
    ) -> tuple[Terms, CovariateSample]:
        parts = [CovariateSample.read(self.labeled, parsed, covariates, self.keep.sampling)]
        if parsed.columns:
            parts += sample_covariates(
                self.source, self.keep, self.census, parsed, covariates, whole
            )
        sample, n = CovariateSample.stack(parts), len(self.labeled)
        rows, labeled = sample.rows, np.arange(n)
        if whole:
            order = user_order(self.is_labeled, len(rows))
            rows, labeled = sample.take(order).rows, np.flatnonzero(self.is_labeled)
        terms = Terms.learn(parsed, covariates, rows, labeled)
        return terms, sample

    def learn_derived(self, notes: list[CrossPPIWarning], parsed: Parsed) -> Terms:
        """Transforms among the predictors, where a gap loses the value but not the row."""
        keep = replace(self.keep, required=[*self.keep.required, *parsed.columns])
        labeled = self.labeled.iloc[complete_rows(self.labeled, parsed.columns)]
        if labeled.empty:
            raise DataError(f"No labeled row has all of the predictors {quoted(parsed.columns)}.")
        covariates = learn_covariates(parsed, labeled, notes)
        return replace(self, keep=keep, labeled=labeled).learn(parsed, covariates)[0]

    def regressors(
        self, terms: Terms, sample: CovariateSample, drop_empty: bool
    ) -> tuple[Regressors, Array, list[Array] | None]:
        """The builder of designs, the labeled rows' design, and any that must be built at once."""
        n, others = len(self.labeled), None
        if terms.whole_column:
            if is_lazy(self.source.extra):
                terms.refuse_whole_column("one partition at a time")
            terms, sample = self.learn(terms.parsed, terms.covariates, whole=True)
            order = user_order(self.is_labeled, len(sample.rows))
            x, others = np.split(terms.matrix(sample.take(order).rows)[np.argsort(order)], [n])
        else:
            x = terms.matrix(sample.rows.iloc[:n])
        kept = np.asarray(x.any(axis=0)) | (not drop_empty)
        basis = whitening_basis(x[:, kept], list(pd.Index(terms.names)[kept]))
        prebuilt = (
            None if others is None else np.split(others @ basis, np.cumsum(self.census.counts))
        )
        return Regressors(terms, kept, basis), x[:, kept], prebuilt
