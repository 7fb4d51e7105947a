"""What the fold models see, in each of the three forms of `predictors`."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._typing import Array
from ..errors import (
    ArgumentTypeError,
    CrossPPIWarning,
    DataError,
    DataWarning,
    FormulaError,
    quoted,
)
from . import limits
from .covariates import complete_rows
from .features import Constant, DummyCoder, Feature, learn_feature
from .formula import Parsed, Scope, split_formula
from .frames import Piece
from .leaks import find_leak
from .terms import Terms


@dataclass(frozen=True)
class Request:
    """The `predictors` option, resolved against the columns but not yet against their values."""

    plain: list[str] = field(default_factory=list)
    factors: frozenset[str] = frozenset()
    named: frozenset[str] = frozenset()
    derived: Parsed | None = None
    is_list: bool = False
    array: Any = None

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.plain, *(self.derived.columns if self.derived else [])]))

    @classmethod
    def of(
        cls, predictors: Any, scope: Scope, outcome: list[str], reserved: list[str], n_rows: int
    ) -> Request:
        if isinstance(predictors, str):
            dot = [name for name in scope.columns if name not in {*outcome, *reserved}]
            request = cls._of_formula(predictors, scope, dot)
        elif isinstance(predictors, list | tuple | pd.Index) and _are_names(predictors, n_rows):
            names = list(dict.fromkeys(map(str, predictors)))
            request = cls(names, named=frozenset(names), is_list=True)
        else:
            request = cls(array=_check_array(predictors, n_rows))
        given = [*request.columns, *map(str, getattr(request.array, "columns", ()))]
        if leaks := [name for name in given if name in outcome]:
            raise FormulaError(
                f"The predictors include {quoted(leaks)}, from which the outcome is computed. The "
                "learner would copy it. Remove it from predictors."
            )
        return request

    @classmethod
    def _of_formula(cls, text: str, scope: Scope, dot: list[str]) -> Request:
        left, right = split_formula(text)
        if left:
            raise FormulaError(f"predictors takes a one-sided formula: '~ {right}', not {text!r}.")
        parsed = scope.parse(right, dot, limits.MOST_PREDICTORS)
        plain, factors, derived = [], set(), []
        for term in parsed.formula:
            match parsed.factors(term):
                case [only] if only.is_column or only.factor_of:
                    plain.append(only.columns[0])
                    factors |= {only.factor_of} if only.factor_of else set()
                case [_, *_]:
                    derived.append(term)
        rest = parsed.only(derived) if derived else None
        return cls(list(dict.fromkeys(plain)), frozenset(factors), parsed.mentioned, rest)


def _are_names(values: Collection[Any], n_rows: int) -> bool:
    return len(values) != n_rows and all(isinstance(value, str | int) for value in values)


def _check_array(array: Any, n_rows: int) -> Any:
    if isinstance(array, list | tuple):
        array = np.array(array, dtype=object if isinstance(array[0], str) else None)
    if not getattr(array, "shape", ()):
        raise ArgumentTypeError(
            "predictors must be a formula such as '~ .', a list of column names or an array, not "
            f"a {type(array).__name__}."
        )
    if array.shape[0] != n_rows:
        raise DataError(f"predictors has {array.shape[0]:,} entries, but data has {n_rows:,} rows.")
    return array.tocsr() if sparse.issparse(array) else array


def is_array(predictors: Any) -> bool:
    return hasattr(predictors, "shape") and not isinstance(predictors, pd.Index)


def take_rows(inputs: Any, rows: Array) -> Any:
    if type(inputs) is np.ndarray and inputs.ndim == 2 and inputs.flags.f_contiguous:
        return inputs.T.take(rows, axis=1).T  # much faster for a table stored by column
    inputs = inputs.tocsr() if sparse.issparse(inputs) else inputs
    return inputs.iloc[rows] if hasattr(inputs, "iloc") else inputs[rows]


@dataclass(frozen=True)
class Predictors:
    """Gives each piece of rows the inputs that the learner takes."""

    features: list[Feature]
    left_out: dict[str, str]
    derived: Terms | None = None
    untouched: list[str] | None = None
    array: Any = None
    coder: DummyCoder | None = None
    constants: list[Constant] = field(default_factory=list)

    @property
    def table_names(self) -> list[str]:
        return [f.name for f in self.features] + (self.derived.names if self.derived else [])

    @property
    def n_levels(self) -> list[int]:
        """For each column of the table, its number of levels, or 0 for a number."""
        counts = [len(feature.levels or ()) for feature in self.features]
        return counts + [0] * (len(self.table_names) - len(counts))

    @property
    def names(self) -> list[str]:
        return self.untouched or self.table_names

    @property
    def columns(self) -> list[str]:
        """The columns of the data behind the inputs."""
        derived = self.derived.parsed.columns if self.derived else []
        return self.untouched or list(dict.fromkeys([*(f.name for f in self.features), *derived]))

    @property
    def width(self) -> int:
        """Roughly, the numbers in one row of the inputs."""
        if sparse.issparse(self.array):
            return self.array.nnz // self.array.shape[0]
        if self.array is not None:
            return int(np.prod(self.array.shape[1:]))
        return sum(max(count, 1) for count in self.n_levels) if self.coder else len(self.names)

    def table(self, frame: pd.DataFrame, unreadable: dict[str, Any]) -> Array:
        table = np.full((len(self.table_names), len(frame)), np.nan).T
        for j, feature in enumerate(self.features):
            if feature.name in frame:
                table[:, j] = feature.read(frame[feature.name], unreadable)
        if self.derived is not None:
            rows = complete_rows(frame, self.derived.parsed.columns)
            table[rows, len(self.features) :] = self.derived.matrix(
                self.derived.read(frame.iloc[rows])
            )
        return table

    def inputs(self, piece: Piece, unreadable: dict[str, Any]) -> Any:
        if self.array is not None:
            assert piece.positions is not None
            return take_rows(self.array, piece.positions)
        if self.untouched is not None:
            return piece.frame[self.untouched]
        table = self.table(piece.frame, unreadable)
        return table if self.coder is None else self.coder(table)


def learn_predictors(
    request: Request,
    labeled: pd.DataFrame,
    probe: pd.DataFrame,
    has_own_learner: bool,
    learn_terms: Callable[[Parsed], Terms],
    notes: list[CrossPPIWarning],
) -> Predictors:
    if request.array is not None:
        return Predictors([], {}, array=request.array)
    untouched = request.plain if request.is_list and has_own_learner else None
    features, constants, left_out = [], [], {}
    for name in request.columns:
        is_named = name in request.named
        if leak := find_leak(labeled[name], probe, is_named):
            left_out[name] = leak.reason
            notes.append(leak.warning)
        if leak or name not in request.plain:
            continue
        verdict = learn_feature(labeled[name], name in request.factors, is_named)
        if isinstance(verdict, Constant):
            constants.append(verdict)
        if isinstance(verdict, Feature):
            features.append(verdict)
        elif untouched is None:
            left_out[name] = verdict.reason
            if verdict.surprising or is_named:
                notes.append(
                    DataWarning(f"{name!r} is left out of the predictors: {verdict.reason}.")
                )

    derived = None if request.derived is None else learn_terms(request.derived)
    if derived is not None:
        derived.refuse_whole_column("as a predictor")
    predictors = Predictors(features, left_out, derived, untouched, constants=constants)
    if not predictors.names:
        reasons = "".join(f" {name!r} is {reason}." for name, reason in list(left_out.items())[:8])
        raise DataError(
            f"No column is left to predict the outcome from.{reasons} Add predictors, or pass "
            "lam=0 for a labeled-only fit."
        )
    if has_own_learner and untouched is None:
        coder = DummyCoder.learn(predictors.table(labeled, {}), predictors.n_levels)
        return replace(predictors, coder=coder)
    return predictors
