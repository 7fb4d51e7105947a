"""Average marginal effects by variable, through whatever terms each variable enters."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from ..._typing import Array
from ...design.covariate_sample import CovariateSample
from ...design.matrix import DesignMatrix
from ...errors import OptionError
from ...estimation.equation.scores import sum_by
from ...estimation.variance.inference import (
    Inference,
    intervals,
    p_values,
    propagate,
    standard_errors,
    t_values,
)
from ...estimation.variance.two_way import at_least_one_way
from ...options import check_fraction
from ...tables.blocks import block_rows
from ...tables.combined_keys import combined_keys
from ..display.summary_table import TextSafeSummary, coefficient_panel
from ..display.table_packages import tidy_frame
from ..fitted_rows import FittedRows
from ..prediction import Response, linear_predictor
from ..record import Record
from .variable_changes import Change, list_changes


class _Average(NamedTuple):
    """A mean effect on each output, its derivatives in the coefficients, and each row's part.

    `deviations` holds weight * (a row's effect - the mean effect), with weights that add to 1.
    """

    value: Array
    jacobian: Array
    deviations: Array


class MarginalEffects:
    """Average marginal effects with delta-method errors, as statsmodels' ``get_margeff`` returns.

    For a multinomial fit, the arrays have a row for each variable and a column for each class.
    """

    def __init__(
        self,
        record: Record,
        response: Response,
        fitted: FittedRows,
        dummy: bool,
        unconditional: bool,
    ) -> None:
        matrix, sample = fitted.reader.matrix, fitted.averaged_rows()
        matrix.terms.refuse_whole_column("for a change in one row")
        changes = list_changes(matrix.terms, sample.rows, dummy)
        if not changes:
            raise OptionError("The formula has no variables, so it has no marginal effects.")
        params = record.inference.params
        effects = [_average(change, params, response, matrix, sample) for change in changes]
        values = np.stack([effect.value for effect in effects], axis=1).ravel()
        jacobian = np.stack([effect.jacobian for effect in effects], 1).reshape(len(values), -1)
        self._inference = propagate(record.inference, values, jacobian)
        if unconditional and record.converged and np.any(chance := fitted.chance_in_average()):
            deviations = np.stack([effect.deviations for effect in effects], axis=2)
            pulls = chance * fitted.pulls_on_average() @ jacobian.T
            self._inference = _with_variance_of_average(
                self._inference, chance * deviations.reshape(-1, len(values)), pulls, sample
            )
        self._names, self._outcome = [change.name for change in changes], record.outcome
        self._subject = record.subject
        self._classes = record.classes if record.equations else []
        self.margeff = self._shaped(self._inference.params)
        self.margeff_se = self._shaped(standard_errors(self._inference))
        self.margeff_cov = self._inference.cov
        self.tvalues = self._shaped(t_values(self._inference))
        self.pvalues = self._shaped(p_values(self._inference))

    def _shaped(self, values: Array) -> Array:
        return values.reshape(len(self._classes), -1).T if self._classes else values

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Lower and upper limits, in the order of the rows of `summary_frame`."""
        check_fraction("alpha", alpha)
        return intervals(self._inference, alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        check_fraction("alpha", alpha)
        index = pd.Index(self._names)
        if self._classes:
            index = pd.MultiIndex.from_product([self._classes, index], names=["endog", "exog"])
        table = tidy_frame(self._inference, list(index), alpha).drop(columns="term").to_numpy()
        columns = ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Conf. Int. Hi."]
        return pd.DataFrame(table, index, columns)

    def summary(self, alpha: float = 0.05) -> Summary:
        check_fraction("alpha", alpha)
        size, corners = len(self._names), [f"{self._outcome}={c}" for c in self._classes]
        panels = [
            coefficient_panel(
                self._inference.part(slice(j * size, (j + 1) * size)),
                self._names,
                alpha,
                corner,
                "dy/dx",
            )
            for j, corner in enumerate(corners or [self._outcome])
        ]
        return TextSafeSummary("Average Marginal Effects", panels, [], self._subject)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _average(
    change: Change,
    params: Array,
    response: Response,
    matrix: DesignMatrix,
    sample: CovariateSample,
) -> _Average:
    usable = np.isfinite(change.distance)
    weight = sample.weight * usable / (sample.weight @ usable)
    scale = np.where(usable, 1 / change.distance, 0)
    effects, jacobians, size = [], [], block_rows(len(params))
    for start in range(0, len(weight), size):
        block = slice(start, start + size)
        rows, means = sample.rows.iloc[block], []
        for sign, column in ((1, change.high), (-1, change.low)):
            x = matrix.raw(rows.assign(**{change.alias: column[block]}))
            eta = linear_predictor(params, x, sample.offset[block])
            share = sign * weight[block] * scale[block]
            means.append(response.mean(eta))
            jacobians.append(np.tensordot(response.slope(eta), share[:, None] * x, (0, 0)))
        effects.append((means[0] - means[1]) * scale[block, None])
    effect = np.concatenate(effects)
    value = weight @ effect
    jacobian = np.sum(jacobians, axis=0).reshape(len(value), -1)
    return _Average(value, jacobian, weight[:, None] * (effect - value))


def _with_variance_of_average(
    inference: Inference, deviations: Array, pulls: Array, sample: CovariateSample
) -> Inference:
    """Count that the rows which are averaged over are themselves a sample.

    Summed within units and centred within strata, let d be the `deviations`, and u the labeled
    rows' `pulls` on the effects through the coefficients. To the delta method's V this adds

        sum d d'  +  C + C',    C = sum u d'

    C vanishes if the model is right. The predictions do not enter it, because their correction
    has mean zero given the rows.
    """
    spread, cross, free = _sums_over_units(deviations, pulls, sample.stratum, sample.cluster)
    if sample.cluster is not None and sample.crossed_cluster is not None:
        ways = sample.crossed_cluster, combined_keys(sample.cluster, sample.crossed_cluster)
        second, cells = (_sums_over_units(deviations, pulls, None, keys) for keys in ways)
        spread = at_least_one_way(spread, second.spread, cells.spread)
        cross, free = cross + second.cross - cells.cross, min(free, second.free)
    cross = _within_cauchy_schwarz(cross, inference.cov, spread)
    cov, df = inference.cov + spread + cross + cross.T, inference.df
    if np.isfinite(df).all():  # Satterthwaite's, for the sum of two variances
        ours, theirs = np.diag(inference.cov), np.diag(spread)
        share = np.divide(theirs, ours + theirs, out=np.zeros(len(df)), where=theirs > 0)
        df = np.minimum(1 / ((1 - share) ** 2 / df + share**2 / free), np.maximum(df, free))
    return replace(inference, cov=cov, df=df)


class _UnitSums(NamedTuple):
    """sum d d' and C, with the degrees of freedom of the first."""

    spread: Array
    cross: Array
    free: int


def _sums_over_units(
    deviations: Array, pulls: Array, strata: Array | None, cluster: Array | None
) -> _UnitSums:
    labeled, rows = slice(len(pulls)), np.arange(len(deviations))
    unit = rows if cluster is None else pd.factorize(cluster)[0]
    stratum = np.zeros(unit.max() + 1, int)
    if strata is not None:
        stratum[unit] = pd.factorize(strata)[0]
    sizes = np.bincount(stratum)[:, None]
    totals = sum_by(unit, deviations, len(stratum))
    # A stratum's only unit is measured from the overall mean, which is zero.
    totals -= (sum_by(stratum, totals, len(sizes)) / sizes * (sizes > 1))[stratum]
    inflated = totals * (sizes / np.maximum(sizes - 1, 1))[stratum]
    free = max(len(stratum) - len(sizes), 1)
    return _UnitSums(totals.T @ inflated, pulls.T @ inflated[unit[labeled]], free)


def _within_cauchy_schwarz(cross: Array, first: Array, second: Array) -> Array:
    """Shrink an estimated covariance of two vectors until no correlation is above 1."""
    roots = []
    for variance in (first, second):
        scale = np.sqrt(np.maximum(np.diag(variance), 1e-300))
        values, vectors = np.linalg.eigh(variance / np.outer(scale, scale))
        kept = values > 1e-10
        roots.append((scale[:, None], vectors[:, kept], np.sqrt(values[kept])))
    left, right = (vectors / root / scale for scale, vectors, root in roots)
    u, correlations, vt = np.linalg.svd(left.T @ cross @ right, full_matrices=False)
    left, right = (vectors * root * scale for scale, vectors, root in roots)
    return left @ (u * np.minimum(correlations, 1)) @ vt @ right.T
