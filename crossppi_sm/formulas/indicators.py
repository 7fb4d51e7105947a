"""fixest's `i(f, x, ref=)`: an indicator for each level of f, times x, under pyfixest's names.

The call is read as the product of two ordinary factors, so that whatever asks how a formula uses
a column, such as a marginal effect or an imputed covariate, needs to know nothing of it.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.types import Term
from formulaic.transforms import contrasts as codings

from .._typing import Array, Cell
from ..errors import FormulaError, quoted
from ..tables.levels import find_levels
from .text import ALIAS
from .time_order import time_order

_ARGUMENTS = ("f", "x", "ref")
_KEYWORDS = {"ref": "ref", "ref2": "ref2", "var": "x", "var2": "x"}
_FACTOR_MARKS = ("C", "factor", "_as_dot_factor_")


@dataclass(frozen=True)
class IndicatorCall:
    """The arguments of i(), as code. `x` is f's partner, and `ref2` the partner's reference."""

    f: ast.expr
    x: ast.expr | None = None
    ref: ast.expr | None = None
    ref2: ast.expr | None = None

    @staticmethod
    def is_spelled_by(code: str) -> bool:
        call = ast.parse(code, mode="eval").body if re.match(r"i\s*\(", code) else None
        return isinstance(call, ast.Call) and getattr(call.func, "id", "") == "i"

    @classmethod
    def parse(cls, code: str, label: str) -> IndicatorCall:
        call = ast.parse(code, mode="eval").body
        assert isinstance(call, ast.Call)
        # As in fixest, a constant in second place is the reference.
        is_lone = len(call.args) == 2 and not _uses_columns(call.args[1])
        given = dict(zip(("f", "ref") if is_lone else _ARGUMENTS, call.args, strict=False))
        given |= {_KEYWORDS.get(k.arg or "", "other"): k.value for k in call.keywords}
        is_whole = len(given) == len(call.args) + len(call.keywords)
        is_odd = "other" in given or ("ref2" in given and "x" not in given)
        if not is_whole or not call.args or not _uses_columns(call.args[0]) or is_odd:
            raise FormulaError(
                f"Cannot read {label!r}. Write i(f), i(f, x) or i(f, x, ref=level), with ref2= if "
                "x is a factor too. In place of bin= and keep=, recode the column beforehand."
            )
        if any(_uses_columns(given[name]) for name in given.keys() & {"ref", "ref2"}):
            raise FormulaError(
                f"In {label!r}, the reference must be a level, not a column. Put text in quotes."
            )
        return cls(**{name: node for name, node in given.items() if ast.unparse(node) != "None"})

    def factors(self) -> list[tuple[str, str]]:
        """For f and any partner, the code that names it and the code that is evaluated."""
        if self.x is None:
            # Without a reference, it loses its first level beside an intercept, as C(f) does.
            return [_coded(self.f, self.ref, spans_intercept=self.ref is None)]
        partner = ast.unparse(self.x)
        is_factor = self.ref2 is not None or _unmarked(self.x) is not self.x
        second = _coded(self.x, self.ref2) if is_factor else (partner, f"_partner_({partner})")
        return [_coded(self.f, self.ref), second]


def _uses_columns(node: ast.expr) -> bool:
    return any(ALIAS.fullmatch(getattr(part, "id", "")) for part in ast.walk(node))


def _unmarked(node: ast.expr) -> ast.expr:
    match node:
        case ast.Call(ast.Name(name), [column], []) if name in _FACTOR_MARKS:
            return column
    return node


def _coded(node: ast.expr, ref: ast.expr | None, spans_intercept: bool = False) -> tuple[str, str]:
    values, reference = ast.unparse(_unmarked(node)), "" if ref is None else ast.unparse(ref)
    return values, f"C({values}, _indicators_({reference}), spans_intercept={spans_intercept})"


def _order(levels: Sequence[Cell]) -> list[int]:
    return time_order(tuple(levels)) or list(range(len(levels)))


@dataclass
class IndicatorCoding(codings.Contrasts):
    """A column for each level but `ref`, which may be several; or TRUE, for the first."""

    FACTOR_FORMAT = FACTOR_FORMAT_REDUCED = "{name}{field}"
    INTERFACE_EXPLICIT_OVERRIDES = False

    ref: Cell = None

    def _kept(self, levels: Sequence[Hashable], reduced_rank: bool) -> list[int]:
        order = _order(levels)
        if self.ref is None:
            return order[reduced_rank:]
        refs = list(self.ref) if pd.api.types.is_list_like(self.ref) else [self.ref]
        if self.ref is True and not any(map(pd.api.types.is_bool, levels)):
            refs = [levels[order[0]]]
        places = find_levels(refs, levels)
        if absent := [ref for ref, place in zip(refs, places, strict=True) if place < 0]:
            raise ValueError(
                f"the reference {quoted(absent)} is not among the labeled levels {quoted(levels)}."
            )
        if len(set(places)) == len(levels):
            raise ValueError(f"i() has no labeled level besides its reference {quoted(refs)}.")
        return [j for j in order if j not in places]

    def _get_coding_matrix(
        self, levels: Sequence[Hashable], reduced_rank: bool = True, sparse: bool = False
    ) -> Array:
        return np.eye(len(levels))[:, self._kept(levels, reduced_rank)]

    def get_coding_column_names(
        self, levels: Sequence[Hashable], reduced_rank: bool = True
    ) -> Sequence[Hashable]:
        return [f"::{levels[j]}" for j in self._kept(levels, reduced_rank)]

    def get_coefficient_row_names(
        self, levels: Sequence[Hashable], reduced_rank: bool = True
    ) -> Sequence[Hashable]:
        return self.get_coding_column_names(levels, reduced_rank)


def as_partner(values: pd.Series) -> object:
    """The x of i(f, x), which only its values show to be a number or a factor."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return codings.C(values, IndicatorCoding(), spans_intercept=False)
    return values


@dataclass(frozen=True)
class IndicatorTerm:
    """A call of i() as it was typed, and the codes of the factors that it became."""

    label: str
    factor: str
    partner: str | None = None

    @property
    def code(self) -> str:
        return ":".join(filter(None, [self.factor, self.partner]))

    def levels(self, spec: formulaic.ModelSpec) -> tuple[list[Cell], list[Cell]]:
        """Those of f, and those of a partner that is a factor, references included."""
        first, second = (
            spec.encoder_state.get(code, (None, {}))[1].get("categories", [])
            for code in (self.factor, self.partner)
        )
        return [first[j] for j in _order(first)], [second[j] for j in _order(second)]

    def column(self, level: Cell, partner_level: Cell = None) -> str:
        """Formulaic's name for a level's column."""
        partner = "" if self.partner is None else f":{self.partner}"
        return f"{self.factor}::{level}{partner}" + f"::{partner_level}" * (
            partner_level is not None
        )


def arrange_columns(
    spec: formulaic.ModelSpec, indicators: Iterable[IndicatorTerm]
) -> dict[Term, list[int]]:
    """Each term's columns among formulaic's, with those of i(f, g) as pyfixest has them.

    For two factors the second runs fastest, and without any reference the first cell is one.
    """
    places = {term: list(columns) for term, columns in spec.term_indices.items()}
    terms = {str(term): term for term in places}
    place_of = {name: j for j, name in enumerate(spec.column_names)}
    for indicator in indicators:
        levels, partner_levels = indicator.levels(spec)
        if partner_levels and indicator.code in terms:
            cells = [indicator.column(a, b) for a in levels for b in partner_levels]
            present = [place_of[cell] for cell in cells if cell in place_of]
            is_spanned = len(present) == len(cells) and "Intercept" in place_of
            places[terms[indicator.code]] = present[is_spanned:]
    return places
