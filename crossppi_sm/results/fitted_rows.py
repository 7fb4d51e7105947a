"""The part of a fit that needs the rows: predictions, imputations and the naive fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..design.covariate_sample import CovariateSample
from ..design.outcome import Outcome
from ..design.reader import DesignRows, Reader
from ..errors import OptionError
from ..estimands import Estimand
from ..estimation.estimator import Estimate
from ..imputation.impute import Imputation
from ..tables.blocks import user_order
from ..tables.frames import as_frame, complete_rows, require_columns


class Imputations(NamedTuple):
    """Out-of-fold predictions of the labeled rows, and imputed outcomes of the others."""

    labeled: pd.Series | pd.DataFrame
    unlabeled: pd.Series | pd.DataFrame


class PredictionRows(NamedTuple):
    """A design in the user's coefficients. Rows with a missing value hold NaN."""

    x: Array
    offset: Array
    index: pd.Index


@dataclass(frozen=True)
class FittedRows:
    estimand: Estimand
    outcome: Outcome
    reader: Reader
    labeled: DesignRows
    is_labeled: Array
    covariate_sample: CovariateSample
    imputation: Imputation
    estimate: Estimate

    @property
    def has_predictions(self) -> bool:
        return self.imputation.sample.labeled.rows.imputed is not None

    @cached_property
    def naive(self) -> Estimate:
        with np.errstate(all="ignore"):
            return self.estimand.naive(self.imputation.sample, self.outcome)

    def imputations(self) -> Imputations:
        if not self.has_predictions:
            raise OptionError("With lam=0 nothing is imputed. Fit again with the default lam.")
        sample = self.imputation.sample
        others = np.concatenate(sample.unlabeled.map(lambda rows: rows.draws.mean(axis=0)))
        return Imputations(
            self._labelled(sample.labeled.rows.draws.mean(axis=0), self.labeled.index),
            self._labelled(others, self._index(self.labeled.index[:0])),
        )

    def _labelled(self, values: Array, index: pd.Index) -> pd.Series | pd.DataFrame:
        if self.outcome.is_multiclass:
            return pd.DataFrame(values, index, self.outcome.classes)
        return pd.Series(values[:, 0], index, name=self.outcome.name)

    def _index(self, first: pd.Index) -> pd.Index:
        found = self.imputation.blocks.collect(lambda _, blocks: [b.index for b in blocks])
        parts = [index for index in (first, *(i for part in found for i in part)) if len(index)]
        return parts[0].append(parts[1:])

    def design_rows(self, exog: Any) -> PredictionRows:
        """The design of new rows, or (None) of the rows that were fitted, in the user's order."""
        if exog is None:
            return self._own_rows()
        if isinstance(exog, dict | pd.Series):
            is_one_row = not any(np.ndim(value) for _, value in exog.items())
            exog = pd.DataFrame([dict(exog)] if is_one_row else exog)
        frame, keep, matrix = as_frame(exog, "exog"), self.reader.keep, self.reader.matrix
        matrix.terms.refuse_whole_column("on new rows")
        require_columns(keep.required, frame.columns, "exog")
        complete = complete_rows(frame, keep.required)
        x, offset = np.full((len(frame), len(matrix.basis)), np.nan), np.zeros(len(frame))
        x[complete] = matrix.raw(matrix.terms.read(frame.iloc[complete]))
        if keep.sampling.offset_columns:
            offset[complete] = keep.sampling.total_offset(frame.iloc[complete])
        return PredictionRows(x, offset, frame.index)

    def _own_rows(self) -> PredictionRows:
        parts = [(self.labeled.x, self.labeled.offset)]
        parts += self.imputation.sample.unlabeled.map(lambda rows: (rows.x, rows.offset))
        x = np.concatenate([x for x, _ in parts]) @ np.linalg.inv(self.reader.matrix.basis)
        offset = np.concatenate([np.zeros(len(x)) if o is None else o for x, o in parts])
        order = user_order(self.is_labeled, len(x))
        return PredictionRows(x[order], offset[order], self._index(self.labeled.index)[order])
