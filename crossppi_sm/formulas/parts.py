"""The right side of `y ~ x | effects | endogenous ~ instruments`, as fixest spells it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

from formulaic.parser.types import Term

from ..errors import FormulaError, quoted
from .parsing import FormulaSide, Scope
from .text import without_quoted

_SPELLING = "Write 'y ~ x | firm + year', 'y ~ x | d ~ z' or 'y ~ x | firm | d ~ z'."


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
        exogenous, *rest = split_outside_brackets(text, "|")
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
        """Those of the effects and the first stage."""
        first_stage = self.first_stage.columns if self.first_stage else []
        return [*(name for columns in self.effects.values() for name in columns), *first_stage]


def split_outside_brackets(text: str, mark: str) -> list[str]:
    code = without_quoted(text)
    depths = accumulate((sign in "([{") - (sign in ")]}") for sign in code)
    cuts = [j for j, depth in enumerate(depths) if depth == 0 and code[j] == mark]
    return [text[start + 1 : end].strip() for start, end in pairwise([-1, *cuts, len(text)])]


def _terms(side: FormulaSide) -> frozenset[Term]:
    return frozenset(term for term in side.formula if side.factors(term))


def _parse_effects(scope: Scope, text: str) -> dict[str, list[str]]:
    side, effects = scope.parse(":".join(split_outside_brackets(text, "^"))), {}
    for factors in filter(None, map(side.factors, side.formula)):
        if odd := [f.label for f in factors if not (f.is_column or f.factor_of)]:
            raise FormulaError(
                f"A fixed effect is a column, or columns joined by '^', not {quoted(odd)}. Compute "
                "that column beforehand; for varying slopes, write x:C(g) among the covariates."
            )
        columns = [factor.columns[0] for factor in factors]
        effects["^".join(columns)] = columns
    return effects
