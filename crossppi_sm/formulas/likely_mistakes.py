"""Formulas that are valid, but very likely not what was meant."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
from formulaic.parser.types import Token

from ..errors import DataWarning, FormulaError
from ..tables.cells import has_time_dtype, value_label_advice
from .functions import MACRO_ADVICE, OUR_SPELLINGS
from .python_code import outside_series
from .text import Node, operands_of, operator_of, walk, without_quoted

_HAS_OPERATOR = re.compile(r"[-+*/:^]")
_R_OPERATORS = {
    r"%in%": "For %in%, write I(x.isin(['a', 'b'])).",
    r"!(?!=)": "For 'not', write I(~flag) or I(x != 1).",
    r"&&|\|\|": "For 'and' and 'or', write I((a > 1) & (b < 2)) and I((a > 1) | (b < 2)).",
    r"\w\$\w": "Write a column's name alone, without the frame's.",
    r"\w::\w": "Write a function's name alone, without its package's.",
    r"\(\s*[01]\s*\|": "There are no random effects. For fixed ones, write y ~ x | group.",
    r"\.(dt|str)\.\w+\s*($|[-+*:])": "Put Python code inside I(), as in I(t.dt.year).",
    r"%%|%/%": "For %% and %/%, write I(x % 2) and I(x // 2).",
    r"(?<![\w.])i\.\w": "For Stata's i.x, write C(x).",
    r"\w#+\w": "For Stata's a#b and a##b, write a:b and a*b.",
    r"(?<![\w.])[LFD]\d?\.\w": "Compute lags, leads and differences beforehand.",
    r"\.\[|(?<![\w.])\.\.[\w(]": MACRO_ADVICE,
    **{rf"(?<![\w.]){re.escape(name)}\(": advice for name, advice in OUR_SPELLINGS.items()},
}


def spelling_advice(text: str, columns: Iterable[str]) -> str:
    """For a formula that cannot be read: a sentence on a name or an operator that may be why."""
    if name := next(_unquoted_names(text, columns), None):
        return f" For the column {name!r}, put its name between backticks: `{name}`."
    code = without_quoted(text)
    return next((f" {hint}" for mark, hint in _R_OPERATORS.items() if re.search(mark, code)), "")


def numpy_advice(name: str) -> str:
    is_numpys = name in ("pi", "cumsum", "var") or isinstance(vars(np).get(name), np.ufunc)
    return f" For NumPy's, write np.{name}." * is_numpys


def misread_names(text: str, columns: Iterable[str]) -> Iterator[DataWarning]:
    for name in _unquoted_names(text, columns):
        if _HAS_OPERATOR.search(name):
            yield DataWarning(
                f"The data has a column named {name!r}, but the formula reads those characters as "
                f"operators. For the column, put its name between backticks: `{name}`."
            )


def _unquoted_names(text: str, columns: Iterable[str]) -> Iterator[str]:
    code = without_quoted(text)
    for name in columns:
        if name not in code or name.replace(".", "_").isidentifier():
            continue
        is_syntax = not re.search(r"\w", name) or name.strip() in ("0", "1", "-1")
        if not is_syntax and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", code):
            yield name


def unaligned_series(code: str, context: Mapping[str, object]) -> Iterator[DataWarning]:
    for name, series in outside_series(code, context):
        advice = "Add it to the data as a column, and write that column's name alone."
        if not series.index.equals(pd.RangeIndex(len(series))):
            raise FormulaError(f"{name} would be matched to the wrong rows. {advice}")
        yield DataWarning(f"{name} is matched to the rows by position, not by index. {advice}")


def evaluation_advice(error: Exception, columns: Mapping[str, pd.Series]) -> str:
    if "truth value" in str(error):
        return (
            " Python's and, or, not, in, max and min take single values. For columns, write "
            "(a > 1) & (b < 2), |, ~, x.isin([...]), pmax and pmin."
        )
    return "".join(
        f" {name!r} holds dates or durations: for a number, write .dt.year or .dt.days after it."
        if has_time_dtype(column)
        else value_label_advice(column, name)
        for name, column in columns.items()
    )


def idle_operators(tree: Node, spell: Callable[[str], str]) -> Iterator[DataWarning]:
    """Operators that look like arithmetic, but act on terms."""
    for node in walk(tree):
        if doubt := _doubt(node):
            yield DataWarning(spell(f"In a formula, {doubt}."))


def _doubt(node: Node) -> str | None:
    sides = operands_of(node)
    match operator_of(node), [_factor(side) for side in sides]:
        case "**" | "^" as symbol, [str(x), _] if (power := str(sides[1])) != "1":
            return f"{x}{symbol}{power} is just {x}. For the power, write I({x}**{power})"
        case "*" | ":" as symbol, [str(x), other] if x == other:
            return f"{x}{symbol}{x} is just {x}. For the square, write I({x}**2)"
        case ":", [None, str(x)] | [str(x), None] if scale := _number_among(sides):
            return f"{scale}:{x} rescales {x} but keeps its name. Write I({scale} * {x})"
        case "/", [None, str(x)] if str(sides[0]) == "1":
            return f"1/{x} is just {x}. For the reciprocal, write I(1 / {x})"
        case "-", [_, str(x)] if _lacks(sides[0], x):
            return f"'- {x}' removes a term that is not there. For a difference, write I(x - {x})"
    return None


def _factor(node: Node) -> str | None:
    """The code of a leaf that is not a number."""
    is_code = isinstance(node, Token) and node.kind in (Token.Kind.NAME, Token.Kind.PYTHON)
    return str(node) if is_code else None


def _number_among(nodes: Iterable[Node]) -> str | None:
    numbers = (str(node) for node in nodes if not (operator_of(node) or _factor(node)))
    return next((number for number in numbers if number != "1"), None)


def _lacks(tree: Node, code: str) -> bool:
    squeezed = code.replace(" ", "")
    return not any(
        operator_of(node) == "." or (_factor(node) or "").replace(" ", "") == squeezed
        for node in walk(tree)
    )
