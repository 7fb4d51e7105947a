"""Parses a formula against a frame's columns.

Every reference to a column is swapped for a plain alias before formulaic sees the text. So any
name works, no name is ever evaluated, and the columns behind each expression are known exactly.
"""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from ..errors import ArgumentTypeError, CrossPPIError, FormulaError, user_frame
from ..tables.frames import missing_column
from . import limits

# What formulaic remembers of each stateful transform, such as a spline's knots.
TransformState: TypeAlias = dict[str, Any]

_STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_QUOTED = re.compile(rf"{_STRING}|`[^`]*`")
_REFERENCE = re.compile(
    rf"(?<![\w.])Q\(\s*(?P<q>{_STRING})\s*\)|{_STRING}|`(?P<ticked>[^`]*)`"
    r"|(?<![\w.])(?P<bare>[^\W\d][\w.]*+)(?P<after>\s*(?:\(|=(?!=)))?"
)
_ALIAS = re.compile(r"_col(\d+)_")
_OPERATOR_WORDS = {"in", "and", "or", "not", "if", "else", "is", "for"}


def capture_context(*formulas: object) -> dict[str, Any]:
    """The caller's functions and constants that these formulas call or pass to a call."""
    frame = user_frame()[0]
    texts = [_QUOTED.sub("", text) for text in formulas if isinstance(text, str)]
    names = {n for text in texts if re.search("[({]", text) for n in re.findall(r"\w+", text)}
    scope = {**frame.f_globals, **frame.f_locals}
    return {name: scope[name] for name in names if name in scope}


def quote(name: str) -> str:
    """A column name as it can safely stand in a formula."""
    return f"`{name}`" if "`" not in name else f"Q({name!r})"


def split_formula(formula: Any) -> tuple[str, str]:
    """The text on either side of the tilde; the left is empty for a one-sided formula."""
    if not isinstance(formula, str):
        raise ArgumentTypeError(
            f"The formula must be text such as 'y ~ x', not a {type(formula).__name__}. The data "
            "comes second."
        )
    limits.check_length(formula)
    code = _QUOTED.sub(lambda match: " " * len(match[0]), formula)
    limits.check_nesting(code)
    tilde = code.find("~")
    return formula[: max(tilde, 0)].strip(), formula[tilde + 1 :].strip()


@dataclass(frozen=True)
class Expression:
    """One factor of a term: a column, or Python code over columns."""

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
    context: Mapping[str, Any]
    spellings: dict[str, str] = field(default_factory=dict)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.columns)}

    def alias(self, column: str) -> str:
        if column not in self._numbers:
            raise FormulaError(missing_column(column, self.columns, "the data"))
        return f"_col{self._numbers[column]}_"

    def aliased(self, frame: Mapping[str, Any], length: int) -> pd.DataFrame:
        columns = {self.alias(name): values for name, values in frame.items()}
        return pd.DataFrame(columns, index=pd.RangeIndex(length), copy=False)

    def spell(self, code: str) -> str:
        """The code as the user typed it."""

        def typed(match: re.Match[str]) -> str:
            name = self.columns[int(match[1])]
            return self.spellings.get(name, name)

        return _ALIAS.sub(typed, code)

    def parse(self, text: str, dot: Sequence[str] = (), most: int | None = None) -> FormulaSide:
        """Parse one side of a formula, where `.` stands for the columns in `dot`."""
        code = _REFERENCE.sub(self._swap, text)
        available = {"__formulaic_variables_available__": [self.alias(name) for name in dot]}
        try:
            for token in tokenize(code):
                self._check_token(token)
            tree = DefaultFormulaParser().get_ast(code, context=dict(available))
            limits.check_expansion(tree, len(dot), most or limits.MOST_DESIGN_COLUMNS)
            formula = formulaic.Formula(code, _context=available)
        except CrossPPIError:
            raise
        except Exception as error:
            reason = self.spell(str(error).split("\n")[0])
            raise FormulaError(
                f"Cannot read {text[:200]!r} as a formula: {reason} Put arithmetic and comparisons "
                "inside I(), and odd column names between backticks."
            ) from error
        if not isinstance(formula, formulaic.SimpleFormula):
            raise FormulaError(
                f"{text!r} has several parts: '|' and a second '~' are not supported."
            )
        factors = [f for term in formula for f in term.factors if f.eval_method.value != "literal"]
        expressions = {f.expr: self._describe(f.expr) for f in factors}
        return FormulaSide(self, formula, expressions, frozenset(self._columns_in(code)))

    def _swap(self, match: re.Match[str]) -> str:
        if match["q"] is not None or match["ticked"] is not None:
            name = match["ticked"] if match["q"] is None else ast.literal_eval(match["q"])
            self.spellings.setdefault(name, match[0])
            return f" {self.alias(name)}"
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

    def _check_token(self, token: Any) -> None:
        # Formulaic would ignore an unknown name after a minus sign.
        if token.kind.value == "name" and token.token != "." and not _ALIAS.fullmatch(token.token):
            raise FormulaError(missing_column(self.spell(token.token), self.columns, "the data"))
        if token.kind.value != "python":
            return
        tree = ast.parse(token.token.strip(), mode="eval")
        limits.check_basis_sizes(tree, self.spell(token.token))
        nodes = list(ast.walk(tree))
        known = {*self.context, *TRANSFORMS, *vars(builtins)}
        known |= {n.arg for n in nodes if isinstance(n, ast.arg)}
        known |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        for node in nodes:
            if (
                isinstance(node, ast.Name)
                and node.id not in known
                and not _ALIAS.fullmatch(node.id)
            ):
                raise FormulaError(
                    f"In {self.spell(token.token)!r}, {node.id!r} is neither a column nor a name "
                    f"defined where the model was made. "
                    f"{missing_column(node.id, self.columns, 'the data')}"
                )

    def _columns_in(self, code: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.columns[int(j)] for j in _ALIAS.findall(code)))

    def _describe(self, code: str) -> Expression:
        columns = self._columns_in(code)
        if _ALIAS.fullmatch(code):
            typed = self.spell(code)
            return Expression(
                code, columns[0] if typed == quote(columns[0]) else typed, columns, True
            )
        if not columns:
            raise FormulaError(
                f"{code!r} uses no column of the data. Add its values to the frame, so that they "
                "stay aligned with the rows."
            )
        is_factor = re.match(rf"C\({_ALIAS.pattern}[,)]", code) and len(columns) == 1
        return Expression(code, self.spell(code), columns, False, columns[0] if is_factor else None)

    def evaluate(self, expression: Expression, frame: pd.DataFrame, state: dict[str, Any]) -> Any:
        """The expression's raw value on an aliased frame. Stateful transforms fill `state`."""
        if expression.is_column:
            return frame[expression.code]
        columns = {self.alias(name): frame[self.alias(name)] for name in expression.columns}
        try:
            with np.errstate(all="ignore"):
                names = {**TRANSFORMS, **self.context, **columns}
                return stateful_eval(expression.code, names, None, state, None)
        except Exception as error:
            raise FormulaError(
                f"Cannot evaluate {expression.label!r}: {type(error).__name__}: "
                f"{self.spell(str(error))}"
            ) from error


@dataclass(frozen=True)
class FormulaSide:
    """One side of a formula. `mentioned` holds the columns that it names, even to subtract."""

    scope: Scope
    formula: Any
    expressions: dict[str, Expression]
    mentioned: frozenset[str]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(c for e in self.expressions.values() for c in e.columns))

    def factors(self, term: Any) -> list[Expression]:
        return [self.expressions[f.expr] for f in term.factors if f.expr in self.expressions]

    def only(self, terms: Iterable[Any]) -> FormulaSide:
        formula = formulaic.SimpleFormula(list(terms))
        expressions = {e.code: e for term in formula for e in self.factors(term)}
        return FormulaSide(self.scope, formula, expressions, self.mentioned)

    def display(self, name: str) -> str:
        """A term or design column with the user's names in place of the aliases."""

        def bare(match: re.Match[str]) -> str:
            expression = self.expressions.get(match[0])
            is_whole_factor = name[: match.start()][-1:] in ":" and name[match.end() :][:1] in "[:"
            return (
                expression.label if expression and is_whole_factor else self.scope.spell(match[0])
            )

        return _ALIAS.sub(bare, name)
