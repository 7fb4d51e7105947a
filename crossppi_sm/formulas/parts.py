"""The right side of `y ~ x | effects | endogenous ~ instruments`, as fixest spells it.

pyfixest also writes it `y ~ x + [endogenous ~ instruments] | effects`.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

from formulaic.parser.types import Term

from ..errors import FormulaError, quoted
from .parsing import FormulaSide, Scope, split_formula
from .text import without_quoted

_SPELLING = "Write 'y ~ x | firm + year', 'y ~ x | d ~ z' or 'y ~ x | firm | d ~ z'."
_VARYING_SLOPE = re.compile(r"([\w.]+)\[\[?([^\]]*)\]+")


@dataclass(frozen=True)
class FormulaParts:
    """`covariates` has the exogenous and `endogenous` terms; `first_stage` the exogenous ones and
    the instruments. `effects` gives the columns whose combinations are each effect's groups.
    """

    covariates: FormulaSide
    effects: dict[str, list[str]] = field(default_factory=dict)
    endogenous: frozenset[Term] = frozenset()
    first_stage: FormulaSide | None = None

    @classmethod
    def parse(cls, scope: Scope, text: str, dot: Sequence[str]) -> FormulaParts:
        exogenous, *rest = _split_parts(text)
        if not rest:
            return cls(scope.parse(exogenous, dot))
        stages = split_outside_brackets(rest[-1], "~")
        effects_text = rest if len(stages) == 1 else rest[:-1]
        if len(effects_text) > 1 or len(stages) > 2 or not all([exogenous, *rest, *stages]):
            raise FormulaError(f"Cannot read the parts of {text!r}. {_SPELLING}")
        effects = _parse_effects(scope, effects_text[0]) if effects_text else {}
        sides = [scope.parse(stage) for stage in stages] if len(stages) == 2 else []
        taken = {
            name for columns in [*effects.values(), *(s.columns for s in sides)] for name in columns
        }
        dot = [name for name in dot if name not in taken]
        # The effects take the place of the intercept, so factors are coded as they are beside one.
        exogenous += " + 1" * bool(effects)
        if not sides:
            return cls(scope.parse(exogenous, dot), effects)

        parts = [_terms(side) for side in (scope.parse(exogenous, dot), *sides)]
        counts = Counter(term for part in parts for term in part)
        if twice := [sides[0].display(str(term)) for term, count in counts.items() if count > 1]:
            raise FormulaError(
                f"{quoted(twice)} stands in two parts of the formula. A term is exogenous, "
                "endogenous or an instrument: list it once."
            )
        if not parts[1]:
            raise FormulaError(f"{text!r} names no endogenous covariate. {_SPELLING}")
        second, first = (scope.parse(f"{exogenous} + ({stage})", dot) for stage in stages)
        return cls(second, effects, parts[1], first)

    @property
    def has_several(self) -> bool:
        return bool(self.effects or self.endogenous)

    @property
    def other_columns(self) -> list[str]:
        """Those of the effects and the instruments."""
        names = [name for columns in self.effects.values() for name in columns]
        if (side := self.first_stage) is not None:
            instruments = (term for term in side.formula if term not in self.covariates.formula)
            names += side.only(instruments).columns
        return names


def split_outside_brackets(text: str, mark: str) -> list[str]:
    code = without_quoted(text)
    cuts = [j for j, depth in enumerate(_depths(code)) if depth == 0 and code[j] == mark]
    return [text[start + 1 : end].strip() for start, end in pairwise([-1, *cuts, len(text)])]


def _split_parts(text: str) -> list[str]:
    """The parts between bars, with [d ~ z] moved to the end as one of them."""
    first, *rest = split_outside_brackets(text, "|")
    brackets = [span for span in _square_brackets(first) if _has_stages(first[slice(*span)])]
    if not brackets:
        return [first, *rest]
    if len(brackets) > 1 or any(map(_has_stages, rest)):
        raise FormulaError(
            f"{text!r} has several first stages. List all the endogenous covariates and all the "
            "instruments in one, as in [d1 + d2 ~ z1 + z2]."
        )
    ((start, end),) = brackets
    before, after = first[: start - 1].strip(), first[end + 1 :].strip()
    if before[-1:] not in ("", "+") or after[:1] not in ("", "+", "-"):
        raise FormulaError(
            f"In {text!r}, the square brackets must be added to the other terms. For an "
            "interaction, write it inside them, as in y ~ x + [d + d:x ~ z + z:x]."
        )
    return [f"{before[:-1].strip() or 1} {after}".strip(), *rest, first[start:end].strip()]


def _square_brackets(text: str) -> Iterator[tuple[int, int]]:
    """Where the contents of each pair start and end, if no other brackets surround it."""
    code, start = without_quoted(text), None
    for j, depth in enumerate(_depths(code)):
        if code[j] == "[" and depth == 1:
            start = j + 1
        elif code[j] == "]" and depth == 0 and start is not None:
            yield start, j


def _depths(code: str) -> Iterator[int]:
    return accumulate((sign in "([{") - (sign in ")]}") for sign in code)


def _has_stages(text: str) -> bool:
    return len(split_outside_brackets(text, "~")) > 1


def _terms(side: FormulaSide) -> frozenset[Term]:
    return frozenset(term for term in side.formula if side.factors(term))


def _parse_effects(scope: Scope, text: str) -> dict[str, list[str]]:
    if _has_stages(text.strip("[]")):
        raise FormulaError(f"{text!r} belongs before the '|', as in 'y ~ x + [d ~ z] | firm'.")
    if slope := _VARYING_SLOPE.search(without_quoted(text)):
        group, x = slope.groups()
        raise FormulaError(
            f"{slope[0]!r} is fixest's varying slope, which is not absorbed here. Write "
            f"i({group}, {x.split(',')[0]}) among the covariates"
            + ("." if "[[" in slope[0] else f", and {group} among the effects.")
        )
    side, effects = scope.parse(":".join(split_outside_brackets(text, "^"))), {}
    for factors in filter(None, map(side.factors, side.formula)):
        odd = [f.label for f in factors if not (f.is_column or f.factor_of)]
        if odd := odd or [term.label for term in side.indicators]:
            raise FormulaError(
                f"A fixed effect is a column, or columns joined by '^', not {quoted(odd)}. Compute "
                "that column beforehand; for varying slopes, write i(g, x) among the covariates."
            )
        columns = [factor.columns[0] for factor in factors]
        effects["^".join(columns)] = columns
    return effects


def has_panel_parts(formula: str) -> bool:
    """Whether it has fixed effects or instruments, judging by its text alone."""
    return len(_split_parts(split_formula(formula)[1])) > 1
