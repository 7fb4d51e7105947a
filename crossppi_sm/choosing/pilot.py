"""The fit to the labels so far, as arrays over the whole pool."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from ..errors import CrossPPIWarning, DataError, DataWarning, LabelingWarning
from ..estimation.equation.sample import Sample
from ..formulas.parsing import split_formula
from ..imputation.impute import ImputedRows
from ..results.assemble import Fit
from ..tables.blocks import user_order
from .error_size import PredictorTable
from .pool import Pool

_FEWEST_LABELS = 20


@dataclass(frozen=True)
class Pilot:
    """Without `has_covariates`, the fit is that of an intercept alone.

    `prediction` holds every row's imputed columns, out of fold, and is None under lam=0. `c`
    is its weight in the estimating equation.
    """

    fit: Fit
    has_covariates: bool
    prediction: Array | None
    c: Array
    predictors: PredictorTable

    @property
    def sample(self) -> Sample:
        return self.fit.rows.imputation.sample

    @property
    def blocks(self) -> list[ImputedRows]:
        return _blocks(self.fit)

    @property
    def params(self) -> Array:
        """A column for each equation or quantile."""
        return self.fit.record.inference.params.reshape(-1, len(self.sample.basis)).T

    @property
    def is_ready_made(self) -> bool:
        return self.prediction is not None and self.fit.rows.imputation.trained is None

    def linear_predictor(self, pool: Pool) -> Array:
        eta, design = self.params, pool.design
        offset = (np.zeros(len(pool)) if pool.offset is None else pool.offset)[:, None]
        if design.within is not None and self.prediction is not None:
            eta = design.fitted(self.prediction - offset)
        elif self.has_covariates:
            eta = design.x @ np.linalg.solve(design.basis, eta)
        return eta + offset


def fit_pilot(pool: Pool, earlier: Array, notes: list[CrossPPIWarning]) -> Pilot | None:
    """None if the labels are too few, or too alike, to learn from."""
    if pool.n_labeled < _FEWEST_LABELS:
        return None
    try:
        fit, has_covariates = _fit(pool, earlier)
    except DataError as error:
        notes.append(
            DataWarning(
                f"The rows were chosen without the help of the {pool.n_labeled:,} labels so far, "
                f"which cannot be fitted. {error}"
            )
        )
        return None
    # A pilot is small by design. And if it could not reach some rows, it rightly differs from them.
    # Nor is there more to say of probabilities that were already found wrong.
    heeded = (DataWarning, LabelingWarning) if earlier.all() and not notes else DataWarning
    notes += [note for note in fit.warnings if isinstance(note, heeded)]

    draws = [block.draws.mean(axis=0) for block in _blocks(fit) if block.draws is not None]
    prediction = np.concatenate(draws)[user_order(pool.is_labeled, len(pool))] if draws else None
    c = np.minimum(np.array(fit.record.lam) / fit.rows.imputation.sample.unlabeled_share, 1.0)
    if pool.design.within is not None and draws:
        c = np.ones(1)
    return Pilot(fit, has_covariates, prediction, c, _predictor_table(pool, fit))


def _blocks(fit: Fit) -> list[ImputedRows]:
    """The labeled rows, and then the others."""
    imputation = fit.rows.imputation
    parts = imputation.blocks.collect(lambda _, blocks: blocks)
    return [imputation.labeled, *(block for part in parts for block in part)]


def _fit(pool: Pool, earlier: Array) -> tuple[Fit, bool]:
    """The model's fit; or its intercept's, if a level has no label yet or the labels separate.

    With fixed effects or instruments, the predictions of all rows say more than a pilot's fit.
    """
    model, frame = pool.model.with_options(cov_type="sandwich"), pool.frame
    if name := model.options.label_prob:
        possible = np.where(earlier > 0, earlier, earlier[earlier > 0].min())
        is_awaited = ~pool.is_labeled & np.isclose(earlier, 1)  # a final fit would refuse these
        frame = frame.assign(**{name: np.where(is_awaited, np.nan, possible)})
    if pool.columns.imputed_covariates:
        fit = model.fit(frame)
        if not fit.record.converged:
            raise DataError("The fit did not converge.")
        return fit, True
    if not pool.columns.covariates.columns:
        return model.fit(frame), True
    if pool.design.within is None:
        with contextlib.suppress(DataError):
            fit = model.fit(frame)
            if fit.record.converged and fit.rows.reader.matrix.names == pool.design.names:
                return fit, True
    if model.groups is not None:
        return replace(model, groups=()).fit(frame), False
    return replace(model, text=f"{split_formula(model.text)[0]} ~ 1").fit(frame), False


def _predictor_table(pool: Pool, fit: Fit) -> PredictorTable:
    """What the learner saw, if that was columns of the data; or else the covariates."""
    predictors, design = fit.rows.reader.predictors, pool.design
    if predictors is None or not predictors.table_names:
        restore = np.linalg.inv(design.basis)
        # Rounded, so that a dummy's zeros tie again.
        scale = np.abs(restore).max(axis=0)
        return PredictorTable(
            lambda rows: np.round(design.x[rows] @ (restore / scale), 6), [0] * len(restore)
        )
    names = [*predictors.columns, *(predictor.name for predictor in predictors.by_column)]
    frame = pool.frame[list(dict.fromkeys(names))]
    return PredictorTable(lambda rows: predictors.table(frame.iloc[rows], {}), predictors.n_levels)
