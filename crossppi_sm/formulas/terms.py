"""The design matrix of a formula's right-hand side, the same for every block of rows."""

from __future__ import annotations

import copy
import math
import re
import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Term

from .._typing import Array, Cell
from ..errors import DataError, FormulaError, quoted
from ..tables import cells
from . import limits
from .covariates import Covariate, read_covariates, unseen_levels
from .functions import LAG_ADVICE
from .indicators import arrange_columns
from .parsing import Expression, FormulaSide, TransformState

_LOOKS_AT_NEIGHBOURS = re.compile(r"\b(lag|shift|diff|pct_change|rolling)\(")


@dataclass(frozen=True)
class ExpressionValue:
    """An evaluated expression: a column of levels, or a matrix of numbers."""

    array: Array
    is_factor: bool
    is_flag: bool = False

    @classmethod
    def of(cls, raw: object, expression: Expression, n_rows: int) -> ExpressionValue:
        marked = getattr(getattr(raw, "__formulaic_metadata__", None), "kind", None)
        raw = getattr(raw, "__wrapped__", raw)
        is_factor = getattr(marked, "value", None) == "categorical" or isinstance(
            getattr(raw, "dtype", None), pd.CategoricalDtype
        )
        is_time = isinstance(raw, pd.Series) and cells.has_time_dtype(raw)
        if is_time and not is_factor:
            raise FormulaError(
                f"{expression.label!r} holds dates or durations. Turn it into a number, as in "
                "I(date.dt.year) or I(duration.dt.days), or into a factor, with C(...)."
            )
        if isinstance(raw, dict):
            raw = np.column_stack([v for k, v in raw.items() if not str(k).startswith("__")])
        array = np.asarray(raw, dtype=object if is_time else None)
        if array.shape[:1] != (n_rows,):
            raise FormulaError(f"{expression.label!r} must give one value for each row.")
        is_factor = is_factor or (array.ndim == 1 and array.dtype.kind in "OUS")
        if is_factor:
            return cls(array, True)
        if array.dtype.kind not in "biuf":
            raise FormulaError(
                f"{expression.label!r} holds {array.dtype} values, which cannot be covariates. "
                "Turn it into a number, or into a factor with C(...)."
            )
        return cls(array.reshape(n_rows, -1).astype(float), False, array.dtype.kind == "b")

    def require_finite(self, expression: Expression) -> None:
        bad = pd.isna(self.array) if self.is_factor else ~np.isfinite(self.array).all(axis=1)
        if bad.any() and _LOOKS_AT_NEIGHBOURS.search(expression.label):
            raise FormulaError(f"{expression.label!r} needs the neighbouring rows. {LAG_ADVICE}")
        if n_bad := int(bad.sum()):
            raise DataError(
                f"{expression.label!r} is missing or infinite in {n_bad:,} "
                f"row{'s' * (n_bad > 1)} where its columns are filled (the log of 0, say). Change "
                "the expression, or drop those rows."
            )

    def matches(self, rows: Array, other: ExpressionValue) -> bool:
        if self.is_factor or other.is_factor:
            return bool(np.array_equal(self.array[rows], other.array))
        return self.array.shape[1] == other.array.shape[1] and bool(
            np.allclose(self.array[rows], other.array, 1e-9, 1e-11 * np.abs(self.array).max())
        )


@dataclass(frozen=True)
class Terms:
    """`levels` holds each factor's labeled levels, and `steps` the true-or-false expressions.

    `whole_column` lists expressions, like I(x - x.mean()), whose value in one row depends on
    the other rows, so that they cannot be evaluated block by block. `places` gives each term's
    columns among formulaic's.
    """

    side: FormulaSide
    covariates: dict[str, Covariate]
    spec: formulaic.ModelSpec
    levels: dict[str, list[Cell]]
    steps: frozenset[str]
    whole_column: list[str]
    places: dict[Term, list[int]]

    @classmethod
    def of(
        cls,
        side: FormulaSide,
        covariates: dict[str, Covariate],
        rows: pd.DataFrame,
        labeled: Array,
        state: TransformState | None = None,
    ) -> Terms:
        """`rows` fixes spline knots and centres; its `labeled` rows fix the factor levels.

        Any knots and centres that `state` already holds stay as they are.
        """
        state = copy.deepcopy(state or {})
        levels, widths, steps, whole_column = {}, {}, set(), []
        for code, expression in side.expressions.items():
            covariate = covariates[expression.columns[0]]
            if covariate.levels is not None and (expression.is_column or expression.factor_of):
                levels[code] = covariate.levels.categories.tolist()
                continue
            raw = side.scope.evaluate(expression, rows, state)
            value = ExpressionValue.of(raw, expression, len(rows))
            value.require_finite(expression)
            if value.is_factor:
                _require_marked(raw, expression)
                levels[code] = pd.unique(value.array[labeled]).tolist()
                _require_seen(value, expression, levels[code])
            else:
                widths[code] = value.array.shape[1]
            if value.is_flag:
                steps.add(code)
            if not _is_row_wise(side, expression, value, rows, state):
                whole_column.append(expression.label)
        _check_size(side, levels, widths)

        spec = formulaic.ModelSpec(
            formula=side.formula, transform_state=state, na_action="ignore", output="numpy"
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataMismatchWarning)  # an error, just below
            matrix = materialise(spec, side, rows if whole_column else rows.iloc[labeled])
        spec = matrix.model_spec
        for code, seen in levels.items():
            coded = set(spec.encoder_state[code][1].get("categories", seen))
            if omitted := [level for level in seen if level not in coded]:
                raise FormulaError(
                    f"{side.expressions[code].label!r} leaves out {quoted(omitted)}, which the "
                    "data holds. List every level, or drop those rows."
                )
        limits.check_columns(len(spec.column_names), "its interactions")
        places = arrange_columns(spec, side.indicators)
        return cls(side, covariates, spec, levels, frozenset(steps), whole_column, places)

    @cached_property
    def names(self) -> list[str]:
        names = self.spec.column_names
        return [self.side.display(names[j]) for j in self._order]

    @property
    def _order(self) -> list[int]:
        return [j for places in self.places.values() for j in places]

    @property
    def columns_of_terms(self) -> dict[Term, list[int]]:
        column = count()
        return {term: [next(column) for _ in places] for term, places in self.places.items()}

    def read(self, frame: pd.DataFrame) -> pd.DataFrame:
        return read_covariates(self.covariates, self.side, frame)

    def matrix(self, rows: pd.DataFrame, strict: bool = True) -> Array:
        """The design for rows that `read` has normalised.

        Unless `strict`, an unseen level or a value that is not finite gives 0, not an error.
        """
        if not self.side.expressions or rows.empty:
            return np.ones((len(rows), len(self._order)))
        if not strict:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataMismatchWarning)
                warnings.filterwarnings("ignore", "Constructing a Categorical")
                matrix = self._materialise(rows)
            return np.where(np.isfinite(matrix), matrix, 0.0)
        for code, known in self.levels.items():
            expression = self.side.expressions[code]
            is_plain = expression.is_column or expression.factor_of
            # Formulaic would take an unseen level for the reference level.
            if not (is_plain and self.covariates[expression.columns[0]].levels is not None):
                _require_seen(self.value(expression, rows), expression, known)
        matrix = self._materialise(rows)
        if not np.isfinite(matrix).all():
            for expression in self.side.expressions.values():
                self.value(expression, rows).require_finite(expression)
            raise DataError("An interaction in the formula overflows. Rescale its columns.")
        return matrix

    def _materialise(self, rows: pd.DataFrame) -> Array:
        matrix = np.asarray(materialise(self.spec, self.side, rows), dtype=float)
        order = self._order
        return matrix if order == list(range(matrix.shape[1])) else matrix[:, order]

    def value(self, expression: Expression, rows: pd.DataFrame) -> ExpressionValue:
        raw = self.side.scope.evaluate(expression, rows, self.spec.transform_state)
        return ExpressionValue.of(raw, expression, len(rows))

    def refuse_whole_column(self, purpose: str) -> None:
        if self.whole_column:
            raise FormulaError(
                f"{self.whole_column[0]!r} depends on the other rows, so it cannot be evaluated "
                f"{purpose}. Use center() or scale(), or compute the column beforehand."
            )


def materialise(
    spec: formulaic.ModelSpec, side: FormulaSide, rows: pd.DataFrame
) -> formulaic.ModelMatrix:
    try:
        with np.errstate(all="ignore"):
            return spec.get_model_matrix(rows, context=side.scope.names)
    except Exception as error:
        reason = side.scope.spell(str(error))
        raise FormulaError(f"Cannot build the design matrix: {reason}") from error


def _require_marked(raw: object, expression: Expression) -> None:
    is_marked = hasattr(raw, "__formulaic_metadata__")
    if not (is_marked or isinstance(getattr(raw, "dtype", None), pd.CategoricalDtype)):
        raise FormulaError(f"{expression.label!r} gives text. Write C(...) around it.")


def _require_seen(value: ExpressionValue, expression: Expression, known: list[Cell]) -> None:
    value.require_finite(expression)
    seen = set(known)
    if unseen := [level for level in pd.unique(value.array).tolist() if level not in seen]:
        raise unseen_levels(expression.label, unseen, known)


def _is_row_wise(
    side: FormulaSide,
    expression: Expression,
    value: ExpressionValue,
    rows: pd.DataFrame,
    state: TransformState,
) -> bool:
    """Whether some rows get the same value on their own as they do among all the others."""
    if expression.is_column or expression.factor_of:
        return True
    key = pd.factorize(value.array)[0] if value.is_factor else value.array[:, 0]
    low, high = key.argmin(), key.argmax()
    for subset in ([low], [high], [high, low], np.arange(min(len(rows), 600))[::-3]):
        part = rows.iloc[subset].reset_index(drop=True)
        try:
            alone = ExpressionValue.of(
                side.scope.evaluate(expression, part, state), expression, len(part)
            )
        except FormulaError:
            if len(part) == 1:
                continue  # some functions squeeze a single row to a scalar
            return False
        if not value.matches(np.asarray(subset), alone):
            return False
    return True


def _check_size(side: FormulaSide, levels: dict[str, list[Cell]], widths: dict[str, int]) -> None:
    """Count the design's columns from the factors' levels, before building any of them."""
    full, reduced = {}, {}
    for term in side.formula:
        codes = [expression.code for expression in side.factors(term)]
        name = side.display(str(term))
        full[name] = math.prod(widths.get(c) or max(len(levels[c]), 2) for c in codes)
        reduced[name] = math.prod(widths.get(c) or max(len(levels[c]) - 1, 1) for c in codes)
    if full:
        largest = max(full, key=full.__getitem__)
        limits.check_columns(max(full[largest], sum(reduced.values())), largest)
