"""Parses a formula against a frame's columns.

Every reference to a column is swapped for a plain alias before formulaic sees the text. So any
name works, no name is ever evaluated, and the columns behind each expression are known exactly.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import ModuleType
from typing import TypeAlias

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Term, Token
from formulaic.utils.stateful_transforms import stateful_eval
from numpy.typing import ArrayLike

from ..errors import ArgumentTypeError, CrossPPIError, CrossPPIWarning, FormulaError
from ..tables.frames import missing_column
from . import likely_mistakes, limits, python_code
from .functions import DOTTED_NAMES, FUNCTIONS, plain_name, typed_names
from .indicators import IndicatorCall, IndicatorTerm
from .text import ALIAS, STRING, any_of, without_quoted

# What formulaic remembers of each stateful transform, such as a spline's knots.
TransformState: TypeAlias = dict[str, object]

_REFERENCE = re.compile(
    rf"(?<![\w.])Q\(\s*(?P<q>{STRING})\s*\)|{STRING}|`(?P<ticked>[^`]*)`"
    r"|(?<![\w.])(?P<bare>[^\W\d][\w.]*+)(?P<after>\s*(?:\(|=(?!=)))?"
)
_OPERATOR_WORDS = {"in", "and", "or", "not", "if", "else", "is", "for"}


def quote(name: str) -> str:
    """A column name as it can safely stand in a formula."""
    return f"`{name}`" if "`" not in name else f"Q({name!r})"


def split_formula(formula: object) -> tuple[str, str]:
    """The text on either side of the tilde; the left is empty for a one-sided formula."""
    if not isinstance(formula, str):
        raise ArgumentTypeError(
            f"The formula must be text such as 'y ~ x', not a {type(formula).__name__}. The data "
            "comes second."
        )
    limits.check_length(formula)
    code = without_quoted(formula)
    limits.check_nesting(code)
    tilde = code.find("~")
    return formula[: max(tilde, 0)].strip(), formula[tilde + 1 :].strip()


@dataclass(frozen=True)
class Expression:
    """One factor of a term: a column, or Python code over columns.

    `code` is what is evaluated, with aliases for the columns; `label` is what the user wrote.
    `is_column` says that its values are those of one column, as they stand.
    """

    code: str
    label: str
    columns: tuple[str, ...]
    is_column: bool
    # The column, if this is only that column marked as a factor: C(x) or C(x, contrast).
    factor_of: str | None = None


@dataclass(frozen=True)
class Scope:
    """The columns and the caller's names that a formula may use."""

    columns: Sequence[str]
    context: Mapping[str, object]
    spellings: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A column hides a variable of its name, which must not be pickled with the fit.
        visible = {
            name: value
            for name, value in self.context.items()
            if name not in self._numbers or callable(value) or isinstance(value, ModuleType)
        }
        object.__setattr__(self, "context", visible)

    @property
    def names(self) -> dict[str, object]:
        """All that an expression can use besides the columns."""
        return {**FUNCTIONS, **self.context}

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.columns)}

    def alias(self, column: str) -> str:
        if column not in self._numbers:
            raise FormulaError(missing_column(column, self.columns, "the data"))
        return f"_col{self._numbers[column]}_"

    def aliased(self, frame: Mapping[str, ArrayLike], length: int) -> pd.DataFrame:
        columns = {self.alias(name): values for name, values in frame.items()}
        return pd.DataFrame(columns, index=pd.RangeIndex(length), copy=False)

    def spell(self, code: str) -> str:
        """The code as the user typed it."""

        def typed(match: re.Match[str]) -> str:
            name = self.columns[int(match[1])]
            return self.spellings.get(name, name)

        return ALIAS.sub(typed, typed_names(code))

    def parse(self, text: str, dot: Sequence[str] = (), most: int | None = None) -> FormulaSide:
        """Parse one side of a formula, where `.` stands for the columns in `dot`."""
        code = _REFERENCE.sub(self._swap, text)
        available = {"__formulaic_variables_available__": [self.alias(name) for name in dot]}
        try:
            for token in tokenize(code):
                self._check_token(token, text)
            tree = DefaultFormulaParser().get_ast(code, context=dict(available))
            limits.check_expansion(tree, len(dot), most or limits.MOST_DESIGN_COLUMNS)
            formula = formulaic.Formula(code, _context=available)
        except CrossPPIError:
            raise
        except Exception as error:
            reason = self.spell(str(error).split("\n")[0].partition(" (tip:")[0])
            reason = reason.replace(" (<unknown>, line 1)", ".")
            advice = likely_mistakes.spelling_advice(text, self.columns) or (
                " Put arithmetic and comparisons inside I(), and odd column names between "
                "backticks."
            )
            raise FormulaError(
                f"Cannot read {text[:200]!r} as a formula: {reason}{advice}"
            ) from error
        if not isinstance(formula, formulaic.SimpleFormula):
            raise FormulaError(
                f"{text!r} cannot have several parts here: remove the '|' or the second '~'."
            )
        codes = [
            f.expr for term in formula for f in term.factors if f.eval_method.value != "literal"
        ]
        described = {code: self._factors_of(code) for code in dict.fromkeys(codes)}
        terms = dict.fromkeys(_as_evaluated(term, described) for term in formula)
        doubts = [
            *likely_mistakes.misread_names(text, self.columns),
            *likely_mistakes.idle_operators(tree, self.spell),
        ]
        for typed in described:
            doubts += likely_mistakes.unaligned_series(typed, self.context)
        return FormulaSide(
            self,
            _in_this_order(terms),
            {factor.code: factor for factors in described.values() for factor in factors},
            frozenset(self._columns_in(code)),
            tuple(doubts),
            tuple(
                IndicatorTerm(self.spell(typed), *(factor.code for factor in factors))
                for typed, factors in described.items()
                if self._is_indicator(typed)
            ),
        )

    def is_one_factor(self, text: str) -> bool:
        """Whether text that can be parsed is a single column or call, without any operator."""
        code, *others = self._tokens(text)
        return not others and not self._is_indicator(code)

    def is_sum_of_columns(self, text: str) -> bool:
        tokens = self._tokens(text)
        return set(tokens[1::2]) == {"+"} and all(map(ALIAS.fullmatch, tokens[::2]))

    def _tokens(self, text: str) -> list[str]:
        tokens = tokenize(_REFERENCE.sub(self._swap, text))
        return [token.token for token in tokens if token.token not in ("(", ")")]

    def _swap(self, match: re.Match[str]) -> str:
        if match["q"] is not None or match["ticked"] is not None:
            name = match["ticked"] if match["q"] is None else ast.literal_eval(match["q"])
            self.spellings.setdefault(name, match[0])
            return f" {self.alias(name)}"
        if match["bare"] in DOTTED_NAMES and match["after"] is not None:
            return plain_name(match["bare"]) + match["after"]
        if match["bare"] is None or match["bare"] in _OPERATOR_WORDS:
            return match[0]
        # In a.b.c(), the column is the longest prefix that is one; the last part is a function.
        parts = match["bare"].split(".")
        for length in range(len(parts) - (match["after"] is not None), 0, -1):
            name = ".".join(parts[:length])
            is_library = length < len(parts) and name in ("np", "contr")
            if name in self._numbers and not is_library:
                return self.alias(name) + match[0][len(name) :]
        return match[0]

    def _check_token(self, token: Token, text: str) -> None:
        kind, label = getattr(token.kind, "value", None), self.spell(token.token)
        # Formulaic would ignore an unknown name after a minus sign.
        if kind == "name" and token.token != "." and not ALIAS.fullmatch(token.token):
            raise FormulaError(self._unknown(label, text))
        if kind != "python":
            return
        code = token.token.strip()
        tree = ast.parse(code, mode="eval")
        limits.check_basis_sizes(tree, label)
        for name in python_code.unknown_names(tree, self.context, label):
            raise FormulaError(
                f"In {label!r}, {name!r} is neither a column nor a name defined where the model "
                f"was made. {self._unknown(name, text)}{likely_mistakes.numpy_advice(name)}"
            )
        python_code.check_operators(tree, code, label)
        python_code.check_arguments(tree, self.names, label)

    def _unknown(self, name: str, text: str) -> str:
        message = missing_column(name, self.columns, "the data")
        return message + likely_mistakes.spelling_advice(text, self.columns)

    def _columns_in(self, code: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.columns[int(j)] for j in ALIAS.findall(code)))

    def _is_indicator(self, code: str) -> bool:
        return IndicatorCall.is_spelled_by(code) and not callable(self.context.get("i"))

    def _factors_of(self, code: str) -> list[Expression]:
        """One expression, or for i(f, x) the two whose product it is."""
        if not self._is_indicator(code):
            return [self._describe(code)]
        call = IndicatorCall.parse(code, self.spell(code))
        return [
            replace(
                self._describe(evaluated),
                label=self._describe(typed).label,
                is_column=evaluated == f"_partner_({typed})" and bool(ALIAS.fullmatch(typed)),
            )
            for typed, evaluated in call.factors()
        ]

    def _describe(self, code: str) -> Expression:
        columns = self._columns_in(code)
        if ALIAS.fullmatch(code):
            typed = self.spell(code)
            return Expression(
                code, columns[0] if typed == quote(columns[0]) else typed, columns, True
            )
        if not columns and re.match(r"I\(\w+=", code):
            raise FormulaError(f"In {code!r}, write == to compare.")
        if not columns:
            raise FormulaError(
                f"{code!r} uses no column of the data. Add its values to the frame, so that they "
                "stay aligned with the rows."
            )
        label, code = self.spell(code), python_code.rewritten(code, self.context)
        is_factor = re.match(rf"C\({ALIAS.pattern}[,)]", code) and len(columns) == 1
        return Expression(code, label, columns, False, columns[0] if is_factor else None)

    def evaluate(
        self, expression: Expression, frame: pd.DataFrame, state: TransformState
    ) -> object:
        """The expression's raw value on an aliased frame. Stateful transforms fill `state`."""
        if expression.is_column:
            return frame[self.alias(expression.columns[0])]
        columns = {self.alias(name): frame[self.alias(name)] for name in expression.columns}
        try:
            with np.errstate(all="ignore"):
                return stateful_eval(expression.code, self.names | columns, None, state, None)
        except Exception as error:
            used = {name: frame[self.alias(name)] for name in expression.columns}
            raise FormulaError(
                f"Cannot evaluate {expression.label!r}: {type(error).__name__}: "
                f"{self.spell(str(error)).rstrip('.')}."
                f"{likely_mistakes.evaluation_advice(error, used)}"
            ) from error


def _as_evaluated(term: Term, described: Mapping[str, list[Expression]]) -> Term:
    factors = []
    for factor in term.factors:
        codes = [expression.code for expression in described.get(factor.expr, ())]
        factors += [Factor(code, eval_method=factor.eval_method) for code in codes] or [factor]
    return Term(factors)


def _in_this_order(terms: Iterable[Term]) -> formulaic.SimpleFormula:
    """Sorted again by degree, i(f, x) would move behind the terms that follow it."""
    return formulaic.SimpleFormula(list(terms), _ordering="none")


@dataclass(frozen=True)
class FormulaSide:
    """One side of a formula. `mentioned` holds the columns that it names, even to subtract.

    `warnings` holds doubts about the text, which `infer_covariates` passes on.
    """

    scope: Scope
    formula: formulaic.SimpleFormula
    expressions: dict[str, Expression]
    mentioned: frozenset[str]
    warnings: tuple[CrossPPIWarning, ...] = ()
    indicators: tuple[IndicatorTerm, ...] = ()

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(c for e in self.expressions.values() for c in e.columns))

    def factors(self, term: Term) -> list[Expression]:
        return [self.expressions[f.expr] for f in term.factors if f.expr in self.expressions]

    def only(self, terms: Iterable[Term]) -> FormulaSide:
        formula = _in_this_order(terms)
        expressions = {e.code: e for term in formula for e in self.factors(term)}
        return replace(self, formula=formula, expressions=expressions)

    def display(self, name: str) -> str:
        """A term or design column with the user's names in place of the aliases."""
        whole = {term.code: term.label for term in self.indicators}
        parts, done = [], 0
        for match in self._factor_codes.finditer(name) if self.expressions else ():
            label = whole[match[0]] if match["whole"] else self.expressions[match[0]].label
            parts += [self.scope.spell(name[done : match.start()]), label]
            done = match.end()
        return "".join(parts) + self.scope.spell(name[done:])

    @cached_property
    def _factor_codes(self) -> re.Pattern[str]:
        """A term shows all of i(f, x), but its columns read f::level:x."""
        whole, codes = any_of(term.code for term in self.indicators), any_of(self.expressions)
        return re.compile(rf"(?<![^:])(?:(?P<whole>{whole})(?!::)|{codes})(?![^:\[.])")
