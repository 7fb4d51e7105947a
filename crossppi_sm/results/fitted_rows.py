"""The part of a fit that needs the rows: predictions, imputations and the naive fit."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sized
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeGuard, cast

import numpy as np
import pandas as pd

from .._typing import Array, Table
from ..design.covariate_sample import CovariateSample
from ..design.outcome import Outcome
from ..design.reader import DesignRows, Reader
from ..errors import DataError, OptionError, SavedFitError, quoted
from ..estimands.estimand import Estimand
from ..estimands.problem import Problem
from ..estimation.estimator import Estimate
from ..estimation.variance.labeled_influence import LabeledInfluence
from ..imputation.impute import Imputation
from ..tables.blocks import user_order
from ..tables.frames import as_frame, complete_rows, require_columns
from ..tables.partitions import DaskPartitions

NewRows: TypeAlias = Table | pd.Series | Mapping[str, object]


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
    problem: Problem
    estimate: Estimate

    @property
    def imputation(self) -> Imputation:
        return self.problem.imputation

    @property
    def has_predictions(self) -> bool:
        return self.imputation.sample.labeled.rows.imputed is not None

    @property
    def needed(self) -> list[str]:
        """The columns that a row must have to be predicted by the regression."""
        return [*self.reader.matrix.terms.covariates, *self.reader.keep.sampling.offset_columns]

    @property
    def has_unlabeled_rows(self) -> bool:
        """False once the Dask client that held them has closed, or has restarted."""
        blocks = self.imputation.blocks
        if not isinstance(blocks, DaskPartitions) or "distributed" not in sys.modules:
            return True
        futures = sys.modules["distributed"].futures_of(blocks.tasks)
        return all(f.client.status == "running" and not f.cancelled() for f in futures)

    def require_unlabeled_rows(self, member: str) -> None:
        if not self.has_unlabeled_rows:
            raise SavedFitError(
                f"{member} needs the unlabeled rows, which were lost when their Dask client "
                "closed or restarted. Ask while the client is open, or fit the model again."
            )

    @property
    def has_naive(self) -> bool:
        return "naive" in vars(self) or (self.has_predictions and self.has_unlabeled_rows)

    @cached_property
    def influence(self) -> LabeledInfluence:
        return self.problem.influence(self.estimate.inference.params)

    def pulls_on_average(self) -> Array:
        """The part of the labeled rows' influence that covaries with `averaged_rows`."""
        if not self.reader.imputed:
            return self.influence.observed
        c = self.estimate.lam / (self.imputation.sample.unlabeled_share or 1.0)
        return self.influence.observed - c * self.influence.imputed

    def chance_in_average(self) -> Array | float:
        """How much of each averaged row's sampling error counts: none, for all of a population."""
        if self.imputation.sample.population == "infinite":
            return 1.0
        is_whole = self.has_predictions and not self.reader.imputed
        return 0.0 if is_whole else np.reshape(self.estimate.units.finite_correction, (-1, 1))

    def averaged_rows(self) -> CovariateSample:
        """The rows that stand for the population: all, if they are used and complete."""
        if self.has_predictions and not self.reader.imputed:
            return self.covariate_sample
        labeled = self.imputation.sample.labeled
        return replace(self.covariate_sample.take(np.arange(len(labeled))), weight=labeled.share)

    @cached_property
    def naive(self) -> Estimate:
        with np.errstate(all="ignore"):
            return self.problem.naive()

    def out_of_fold(self) -> Array:
        if self.imputation.labeled.draws is None:
            raise OptionError("With lam=0 nothing is imputed. Fit again with the default lam.")
        return self.imputation.labeled.draws.mean(axis=0)

    def imputations(self) -> Imputations:
        own = self.out_of_fold()
        self.require_unlabeled_rows("imputations")
        found = self.imputation.blocks.collect(
            lambda _, blocks: [np.mean(cast(Array, b.draws), axis=0) for b in blocks]
        )
        others = np.concatenate([values for part in found for values in part])
        return Imputations(
            self._labelled(own, self.labeled.index),
            self._labelled(others, self._index(self.labeled.index[:0])),
        )

    def estimated_probabilities(self) -> pd.Series:
        sample = self.imputation.sample
        own = sample.labeling.probability(sample.labeled.rows)
        self.require_unlabeled_rows("label_prob")
        others = sample.unlabeled.map(sample.labeling.probability)
        values = np.concatenate([own, *others])
        order = user_order(self.is_labeled, len(values))
        return pd.Series(values[order], self._index(self.labeled.index)[order], name="label_prob")

    def _labelled(self, values: Array, index: pd.Index) -> pd.Series | pd.DataFrame:
        first, *others = columns = self.imputation.targets.columns
        if others:
            names = [
                [f"{c.name}[{level}]" for level in c.classes or ()] if c.is_multiclass else [c.name]
                for c in columns
            ]
            return pd.DataFrame(values, index, [name for part in names for name in part])
        if first.is_multiclass:
            return pd.DataFrame(values, index, first.classes)
        return pd.Series(values[:, 0], index, name=first.name)

    def _index(self, first: pd.Index) -> pd.Index:
        found = self.imputation.blocks.collect(lambda _, blocks: [b.read.index for b in blocks])
        parts = [index for index in (first, *(i for part in found for i in part)) if len(index)]
        return parts[0].append(parts[1:])

    def design_rows(self, exog: NewRows | None) -> PredictionRows:
        """The design of new rows, or (None) of the rows that were fitted, in the user's order."""
        if exog is None:
            return self._own_rows()
        keep, matrix = self.reader.keep, self.reader.matrix
        frame = _new_frame(exog, self.needed)
        matrix.terms.refuse_whole_column("on new rows")
        for role, neutral in (("exposure", 1), ("offset", 0)):
            name = getattr(keep.sampling, role)
            if name is not None and name not in frame:
                raise DataError(
                    f"The fit has the {role} {name!r}, so exog needs that column too. Set it to "
                    f"{neutral} for predictions without the {role}."
                )
        require_columns(self.needed, frame.columns, "exog")
        complete = complete_rows(frame, self.needed)
        x, offset = np.full((len(frame), len(matrix.basis)), np.nan), np.zeros(len(frame))
        x[complete] = matrix.raw(matrix.terms.read(frame.iloc[complete]))
        if keep.sampling.offset_columns:
            offset[complete] = keep.sampling.total_offset(frame.iloc[complete])
        return PredictionRows(x, offset, frame.index)

    def _own_rows(self) -> PredictionRows:
        self.require_unlabeled_rows("A prediction without exog")
        parts = [(self.labeled.x, self.labeled.offset)]
        parts += self.imputation.sample.unlabeled.map(lambda rows: (rows.x, rows.offset))
        x = np.concatenate([x for x, _ in parts]) @ np.linalg.inv(self.reader.matrix.basis)
        offset = np.concatenate([np.zeros(len(x)) if o is None else o for x, o in parts])
        if self.reader.imputed:  # as for any row that lacks a covariate
            x[len(self.labeled) :] = np.nan
        order = user_order(self.is_labeled, len(x))
        return PredictionRows(x[order], offset[order], self._index(self.labeled.index)[order])


def _new_frame(exog: NewRows, required: list[str]) -> pd.DataFrame:
    """A Series is a column if it is named as one of the formula's, and otherwise a row."""
    if isinstance(exog, pd.Series) and str(exog.name) in required and exog.name not in exog.index:
        exog = exog.to_frame()
    if isinstance(exog, Mapping | pd.Series):
        columns = dict(exog.items())
        lengths = {name: len(v) for name, v in columns.items() if _is_a_list(v)}
        try:
            exog = pd.DataFrame(columns if lengths else [columns])
        except (ValueError, TypeError) as error:
            sizes = ", ".join(f"{quoted([name])} has {size}" for name, size in lengths.items())
            raise DataError(
                "Each entry of exog must be one value or a flat list, and the lists must be of "
                f"equal length: {sizes}."
            ) from error
    return as_frame(exog, "exog")


def _is_a_list(value: object) -> TypeGuard[Sized]:
    return isinstance(value, Sized) and pd.api.types.is_list_like(value)
