"""The fit to the labels so far, as arrays over the whole pool."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from ..errors import CrossPPIWarning, DataError, DataWarning, LabelingWarning
from ..estimands import Multinomial
from ..estimation.sample import Sample
from ..formulas.parsing import split_formula
from ..results.assemble import Fit
from ..tables.blocks import user_order
from .error_size import PredictorTable
from .pool import Pool

_FEWEST_LABELS = 20


@dataclass(frozen=True)
class Pilot:
    """`eta` has a column for each equation or quantile, and `c` is the predictions' weight.

    `outcome` is the labeled rows'. `prediction` is out of fold for them, and None under lam=0.
    """

    fit: Fit
    eta: Array
    outcome: Array
    prediction: Array | None
    c: Array
    predictors: PredictorTable

    @property
    def sample(self) -> Sample:
        return self.fit.rows.imputation.sample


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
    heeded = (DataWarning, LabelingWarning) if earlier.all() else DataWarning
    notes += [note for note in fit.warnings if isinstance(note, heeded)]

    record, sample, estimand = fit.record, fit.rows.imputation.sample, pool.model.estimand
    theta = record.inference.params.reshape(-1, len(sample.basis)).T
    design = pool.design
    eta = design.x @ np.linalg.solve(design.basis, theta) if has_covariates else theta
    eta = eta + (np.zeros(len(pool)) if pool.offset is None else pool.offset)[:, None]
    outcome, prediction = sample.labeled.outcome, None
    if fit.rows.has_predictions:
        others = sample.unlabeled.map(lambda rows: rows.draws.mean(axis=0))
        prediction = np.concatenate([sample.labeled.rows.draws.mean(axis=0), *others])
        prediction = prediction[user_order(pool.is_labeled, len(pool))]
    if isinstance(estimand, Multinomial):
        order = estimand.class_order(fit.rows.outcome)
        outcome, prediction = (
            outcome[:, order],
            None if prediction is None else prediction[:, order],
        )
    c = np.minimum(np.array(record.lam) / sample.unlabeled_share, 1.0)
    return Pilot(fit, eta, outcome, prediction, c, _predictor_table(pool, fit))


def _fit(pool: Pool, earlier: Array) -> tuple[Fit, bool]:
    """The model's fit; or its intercept's, if a level has no label yet or the labels separate."""
    model, frame = pool.model.with_options(cov_type="sandwich"), pool.frame
    if (name := model.options.label_prob) and not earlier.all():
        frame = frame.assign(**{name: np.where(earlier > 0, earlier, earlier[earlier > 0].min())})
    try:
        fit = model.fit(frame)
        if fit.record.converged and fit.rows.reader.matrix.names == pool.design.names:
            return fit, True
    except DataError:
        if not pool.columns.covariates.columns:
            raise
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
