"""Average marginal effects by variable, through whatever terms each variable enters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._typing import Array
from ..design.covariate_sample import CovariateSample
from ..design.matrix import DesignMatrix
from ..errors import OptionError
from ..estimation.inference import intervals, p_values, propagate, standard_errors, t_values
from ..options import check_fraction
from ..tables.blocks import block_rows
from .prediction import Response, linear_predictor
from .record import Record
from .summary_table import TextSafeSummary, coefficient_panel
from .tables import tidy_frame

_STEP = 1e-4  # of a standard deviation, for central differences


@dataclass(frozen=True)
class _Change:
    """Moves one column from `low` to `high`; the effect is divided by `distance`."""

    name: str
    alias: str
    low: Any
    high: Any
    distance: Array


class MarginalEffects:
    """Average marginal effects with delta-method errors, as statsmodels' ``get_margeff`` returns.

    For a multinomial fit, the arrays have a row for each variable and a column for each class.
    """

    def __init__(
        self,
        record: Record,
        response: Response,
        matrix: DesignMatrix,
        sample: CovariateSample,
        dummy: bool,
    ) -> None:
        matrix.terms.refuse_whole_column("for a change in one row")
        changes = list(_changes(matrix, sample, dummy))
        if not changes:
            raise OptionError("The formula has no variables, so it has no marginal effects.")
        params = record.inference.params
        effects = [_average(change, params, response, matrix, sample) for change in changes]
        values, jacobian = (np.stack(part, axis=1) for part in zip(*effects, strict=True))
        self._inference = propagate(
            record.inference, values.ravel(), jacobian.reshape(values.size, -1)
        )
        self._names, self._outcome = [change.name for change in changes], record.outcome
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
        return TextSafeSummary("Average Marginal Effects", panels, [])

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _changes(matrix: DesignMatrix, sample: CovariateSample, dummy: bool) -> Iterator[_Change]:
    terms, ones = matrix.terms, np.ones(len(sample.rows))
    for name, covariate in terms.covariates.items():
        alias = terms.side.scope.alias(name)
        column = sample.rows[alias]
        if covariate.kind == "time":
            continue
        if covariate.kind in ("factor", "text", "flag"):
            levels = column.drop_duplicates().sort_values(
                key=None if covariate.kind != "text" else lambda text: text.astype(str)
            )
            first, *others = (levels.iloc[[j] * len(column)].array for j in range(len(levels)))
            for other in others:
                label = name if covariate.kind == "flag" else f"{name}[T.{other[0]}]"
                yield _Change(label, alias, first, other, ones)
            continue

        x = column.to_numpy(dtype=float)
        uses = [e for e in terms.side.expressions.values() if name in e.columns]
        if np.isin(x, (0, 1)).all() and (dummy or not all(use.is_column for use in uses)):
            yield _Change(name, alias, 0 * column.array, 0 * column.array + 1, ones)
        elif any(e.code in terms.levels or e.code in terms.steps for e in uses) or _jumps(
            matrix, sample, alias
        ):
            # A step has no derivative, so add one unit, wherever that stays in the data's range.
            high = np.where(x + 1 <= x.max(), column + 1, column).astype(column.dtype)
            yield _Change(
                f"{name} (+1)", alias, column.array, high, np.where(high > x, 1.0, np.nan)
            )
        else:
            low, high = _neighbours(x, _STEP)
            yield _Change(name, alias, low, high, high - low)


def _neighbours(x: Array, step: float) -> tuple[Array, Array]:
    """Nearby values: one-sided at the ends, where splines stop, and never across zero."""
    reach = step * (np.minimum(x.std(), x) if x.min() > 0 else np.full(len(x), x.std()))
    near = reach * 1e-3  # a one-sided difference is less accurate, so it takes a shorter step
    reach = np.where((x - reach < x.min()) | (x + reach > x.max()), near, reach)
    return np.maximum(x - reach, x.min()), np.minimum(x + reach, x.max())


def _jumps(matrix: DesignMatrix, sample: CovariateSample, alias: str) -> bool:
    """Whether a transform such as np.floor makes the design a step function of this column."""
    rows = sample.rows.iloc[:2000]
    x = rows[alias].to_numpy(dtype=float)
    if np.ptp(x) == 0:
        return False
    slopes = []
    for step in (_STEP, 2 * _STEP):
        low, high = _neighbours(x, step)
        rise = matrix.raw(rows.assign(**{alias: high})) - matrix.raw(rows.assign(**{alias: low}))
        slopes.append(np.abs(rise / (high - low)[:, None]).mean(axis=0))
    return not (slopes[0].any() and np.allclose(slopes[0], slopes[1], rtol=0.05, atol=0))


def _average(
    change: _Change,
    params: Array,
    response: Response,
    matrix: DesignMatrix,
    sample: CovariateSample,
) -> tuple[Array, Array]:
    """The mean effect on each output, and its derivatives in the coefficients."""
    usable = np.isfinite(change.distance)
    weight = np.where(usable, sample.weight / change.distance, 0) / (sample.weight @ usable)
    values, jacobians, size = [], [], block_rows(len(params))
    for start in range(0, len(weight), size):
        block = slice(start, start + size)
        rows = sample.rows.iloc[block]
        for sign, column in ((1, change.high), (-1, change.low)):
            x = matrix.raw(rows.assign(**{change.alias: column[block]}))
            eta = linear_predictor(params, x, sample.offset[block])
            share = sign * weight[block]
            values.append(share @ response.mean(eta))
            jacobians.append(np.tensordot(response.slope(eta), share[:, None] * x, (0, 0)))
    value = np.sum(values, axis=0)
    return value, np.sum(jacobians, axis=0).reshape(len(value), -1)
