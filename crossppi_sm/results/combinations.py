"""Functions of the coefficients, by the delta method."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._typing import Array
from ..errors import ArgumentTypeError, FormulaError, OptionError, SmallSampleWarning, quoted, warn
from ..estimation.variance.inference import (
    Inference,
    hidden_variance,
    intervals,
    p_values,
    propagate,
    standard_errors,
    t_values,
)
from ..named_values import name_of, named_values
from ..options import check_fraction
from .arithmetic import parse_arithmetic
from .display.summary_table import TextSafeSummary, coefficient_panel
from .display.table_packages import tidy_frame
from .ranks import Terms, contenders, rank_limits

Expression: TypeAlias = str | Callable[[Any], object]
Expressions: TypeAlias = Expression | Sequence[Expression] | Mapping[str, Expression]

_STEPS = 8.0 ** -np.arange(-2, 9)  # of a numerical derivative, in standard errors


class Combinations:
    """Estimates of functions of the coefficients, as `CrossPPIResults.nlcom` returns them."""

    def __init__(self, names: list[str], inference: Inference, notes: list[str]) -> None:
        self._names, self._inference, self._notes = names, inference, notes
        self.params = pd.Series(inference.params, names, copy=True)
        self.bse = pd.Series(standard_errors(inference), names)
        self.tvalues = pd.Series(t_values(inference), names)
        self.pvalues = pd.Series(p_values(inference), names)

    def cov_params(self) -> pd.DataFrame:
        return pd.DataFrame(self._inference.cov, self._names, self._names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        check_fraction("alpha", alpha)
        return pd.DataFrame(intervals(self._inference, alpha), self._names)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        check_fraction("alpha", alpha)
        return tidy_frame(self._inference, self._names, alpha)

    def ranks(
        self, terms: Terms = None, alpha: float = 0.05, ascending: bool = False
    ) -> pd.DataFrame:
        return rank_limits(self._inference, *contenders(terms, self._names), alpha, ascending)

    def summary(self, alpha: float = 0.05) -> Summary:
        check_fraction("alpha", alpha)
        panel = coefficient_panel(self._inference, self._names, alpha)
        return TextSafeSummary("Functions of the Coefficients", [panel], self._notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class _Function(NamedTuple):
    """`at` takes the coefficients as an array, and gives a value for each of `names`."""

    names: list[str]
    at: Callable[[Array], Array]


def combine(
    given: Expressions, inference: Inference, names: list[str], shaped: Callable[[Array], object]
) -> Combinations:
    """`shaped` lays coefficients out as `params` does, for the user's own functions."""
    functions = [
        _Function([key or expression], parse_arithmetic(expression, names))
        if isinstance(expression, str)
        else _of_callable(expression, key, place, inference.params, shaped)
        for place, (key, expression) in enumerate(_listed(given))
    ]
    labels = [name for function in functions for name in function.names]
    if repeated := [name for name, count in Counter(labels).items() if count > 1]:
        raise OptionError(f"Several results are named {quoted(repeated)}. Name them in a dict.")

    def evaluate(params: Array) -> Array:
        return np.hstack([function.at(params) for function in functions])

    with np.errstate(all="ignore"):
        values, jacobian = evaluate(inference.params), _jacobian(evaluate, inference)
        is_defined = np.isfinite(values) & np.isfinite(jacobian).all(axis=1)
        if not is_defined.all():
            raise FormulaError(
                f"{quoted(pd.Index(labels)[~is_defined])} has no finite value or slope at the "
                "estimates, so the delta method cannot serve it."
            )
        combined = propagate(inference, values, jacobian)
        is_curved = _is_curved(evaluate, inference, combined, jacobian)
    notes = []
    if is_curved.any():
        notes.append(
            f"Warning: {quoted(pd.Index(labels)[is_curved])} is far from linear within two "
            "standard errors of the coefficients, as a ratio is when its denominator may be near "
            "0, so its interval is unreliable. For exp() and the like, transform the coefficient's "
            "own limits."
        )
    hidden = jacobian**2 @ hidden_variance(inference)
    if (is_too_sure := hidden > jacobian**2 @ np.diag(inference.cov)).any():
        warning = SmallSampleWarning(
            f"{quoted(pd.Index(labels)[is_too_sure])} rests on a coefficient whose standard error "
            "understates its interval, as for a share near 0 or 1, so the delta method's interval "
            "is too narrow. Transform that coefficient's own limits, or merge rare classes."
        )
        warn(warning)
        notes.append(f"Warning: {warning}")
    return Combinations(labels, combined, notes)


def _listed(given: Expressions) -> list[tuple[str | None, Expression]]:
    """Each expression, with the name that the user gave it."""
    pairs: list[tuple[str | None, Any]]
    if isinstance(given, Mapping):
        pairs = [(str(key), expression) for key, expression in given.items()]
    elif isinstance(given, list | tuple | pd.Index):
        pairs = [(None, expression) for expression in given]
    else:
        pairs = [(None, given)]
    if not pairs or not all(isinstance(e, str) or callable(e) for _, e in pairs):
        raise ArgumentTypeError(
            "nlcom takes a string, a function of params, or a list or dict of them, not "
            f"{quoted([given])}."
        )
    return pairs


def _of_callable(
    function: Callable[[Any], object],
    key: str | None,
    place: int,
    estimates: Array,
    shaped: Callable[[Array], object],
) -> _Function:
    name = key or name_of(function, f"c{place}")
    first = named_values(function(shaped(estimates)), name)

    def at(params: Array) -> Array:
        try:
            return named_values(function(shaped(params)), name).in_order_of(first)
        except (ArithmeticError, ValueError):  # a step left the function's domain
            return np.full(len(first.names), np.nan)

    has_prefix = key is not None and first.are_keyed
    return _Function([f"{key}[{n}]" for n in first.names] if has_prefix else first.names, at)


def _jacobian(evaluate: Callable[[Array], Array], inference: Inference) -> Array:
    """By central differences, each at the step where truncation and rounding err the least."""
    params, columns = inference.params, []
    errors = standard_errors(inference)
    scales = np.where(errors > 0, errors, np.maximum(np.abs(params), 1))
    for axis, scale, value in zip(np.eye(len(params)), scales, params, strict=True):
        steps = ((value + scale * _STEPS) - value)[:, None]  # as floats can hold them
        above = np.array([evaluate(params + step * axis) for step in steps])
        below = np.array([evaluate(params - step * axis) for step in steps])
        slopes = (above - below) / (2 * steps)
        rounding = np.finfo(float).eps * np.abs(above) / steps
        # As a share of the slope: far beyond a pole, slopes agree only because all are near 0.
        doubt = (np.abs(np.diff(slopes, axis=0)) + rounding[1:]) / (np.abs(slopes[1:]) + 1e-200)
        best = 1 + np.where(np.isnan(doubt), np.inf, doubt).argmin(axis=0)
        columns.append(slopes[best, np.arange(len(best))])
    return np.column_stack(columns)


def _is_curved(
    evaluate: Callable[[Array], Array], inference: Inference, combined: Inference, jacobian: Array
) -> Array:
    """Whether the tangent errs by over a standard error, once a coefficient has moved by two."""
    errors = standard_errors(inference)
    moves = 2 * inference.cov[errors > 0] / errors[errors > 0, None]
    allowed = standard_errors(combined) + 1e-9 * np.abs(combined.params)
    is_close = np.ones(len(allowed), bool)
    for move in [*moves, *-moves]:
        tangent = combined.params + jacobian @ move
        is_close &= np.abs(evaluate(inference.params + move) - tangent) <= allowed
    return ~is_close
