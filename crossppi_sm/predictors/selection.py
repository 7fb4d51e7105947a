"""The `predictors` option, resolved against the columns but not yet against their values."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from .._typing import LearnerInputs
from ..errors import ArgumentTypeError, CrossPPIWarning, DataError, FormulaError, quoted
from ..formulas import limits
from ..formulas.parsing import FormulaSide, Scope, split_formula


@dataclass(frozen=True)
class PredictorSelection:
    """`plain` columns are used as they are; `named` ones were asked for, not found by `.`."""

    plain: list[str] = field(default_factory=list)
    factors: frozenset[str] = frozenset()
    named: frozenset[str] = frozenset()
    derived: FormulaSide | None = None
    is_list: bool = False
    array: LearnerInputs = None
    warnings: Sequence[CrossPPIWarning] = ()

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.plain, *(self.derived.columns if self.derived else [])]))

    @classmethod
    def of(
        cls,
        predictors: LearnerInputs,
        scope: Scope,
        labels: list[str],
        reserved: list[str],
        n_rows: int,
    ) -> PredictorSelection:
        if isinstance(predictors, str) and predictors in scope.columns:
            selection = cls([predictors], named=frozenset([predictors]))
        elif isinstance(predictors, str):
            dot = [name for name in scope.columns if name not in {*labels, *reserved}]
            selection = cls._of_formula(predictors, scope, dot)
        elif isinstance(predictors, list | tuple | pd.Index) and _are_names(predictors, n_rows):
            names = list(dict.fromkeys(map(str, predictors)))
            selection = cls(names, named=frozenset(names), is_list=True)
        else:
            selection = cls(array=_check_array(predictors, n_rows))
        given = [*selection.columns, *map(str, getattr(selection.array, "columns", ()))]
        if leaks := [name for name in given if name in labels]:
            raise FormulaError(
                f"The predictors include {quoted(leaks)}, which only labeled rows have. The "
                "learner would copy it. Remove it from predictors."
            )
        return selection

    @classmethod
    def _of_formula(cls, text: str, scope: Scope, dot: list[str]) -> PredictorSelection:
        left, right = split_formula(text)
        if left:
            raise FormulaError(f"predictors takes a one-sided formula: '~ {right}', not {text!r}.")
        side = scope.parse(right, dot, limits.MOST_PREDICTORS)
        plain, factors, derived = [], set(), []
        for term in side.formula:
            match side.factors(term):
                case [only] if only.is_column or only.factor_of:
                    plain.append(only.columns[0])
                    factors |= {only.factor_of} if only.factor_of else set()
                case [_, *_]:
                    derived.append(term)
        rest = side.only(derived) if derived else None
        warnings = () if derived else side.warnings  # derived terms give them when they are read
        return cls(
            list(dict.fromkeys(plain)), frozenset(factors), side.mentioned, rest, warnings=warnings
        )


def _are_names(values: Collection[object], n_rows: int) -> bool:
    return len(values) != n_rows and all(isinstance(value, str | int) for value in values)


def _check_array(array: LearnerInputs, n_rows: int) -> LearnerInputs:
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


def is_array(predictors: LearnerInputs) -> bool:
    return hasattr(predictors, "shape") and not isinstance(predictors, pd.Index)
