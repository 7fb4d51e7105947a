"""Formulas that are valid, but very likely not what was meant."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ..errors import DataWarning
from .text import without_quoted

_HAS_OPERATOR = re.compile(r"[-+*/:^]")
_R_OPERATORS = {
    r"%in%": "For %in%, write I(x.isin(['a', 'b'])).",
    r"!(?!=)": "For 'not', write I(~flag) or I(x != 1).",
    r"&&|\|\|": "For 'and' and 'or', write I((a > 1) & (b < 2)) and I((a > 1) | (b < 2)).",
    r"\w\$\w": "Write a column's name alone, without the frame's.",
    r"%%|%/%": "For %% and %/%, write I(x % 2) and I(x // 2).",
    r"(?<![\w.])i\.\w": "For Stata's i.x, write C(x).",
    r"\w#+\w": "For Stata's a#b and a##b, write a:b and a*b.",
    r"(?<![\w.])[LFD]\d?\.\w": "Compute lags, leads and differences beforehand.",
}


def spelling_advice(text: str, columns: Iterable[str]) -> str:
    """For a formula that cannot be read: a sentence on a name or an operator that may be why."""
    if name := next(_unquoted_names(text, columns), None):
        return f" For the column {name!r}, put its name between backticks: `{name}`."
    code = without_quoted(text)
    return next((f" {hint}" for mark, hint in _R_OPERATORS.items() if re.search(mark, code)), "")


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


def idle_operators(tree: Any, spell: Callable[[str], str]) -> Iterator[DataWarning]:
    """Operators in formulaic's syntax tree that look like arithmetic, and change nothing."""
    for node in _nodes(tree):
        sides = [_factor(argument) for argument in getattr(node, "args", ())]
        match _symbol(node), sides:
            case "**" | "^" as symbol, [str(base), _] if str(node.args[1]) != "1":
                typed, meant = f"{base}{symbol}{node.args[1]}", f"{base}**{node.args[1]}"
            case "*" | ":" as symbol, [str(base), other] if base == other:
                typed, meant = f"{base}{symbol}{base}", f"{base}**2"
            case "-", [_, str(base)] if _lacks(node.args[0], base):
                yield DataWarning(
                    spell(
                        f"In a formula, '- {base}' removes a term, and there is no such term to "
                        f"remove. For a difference, write I(x - {base})."
                    )
                )
                continue
            case _:
                continue
        yield DataWarning(
            spell(f"In a formula, {typed} is just {base}. For the power, write I({meant}).")
        )


def _nodes(tree: Any) -> list[Any]:
    nodes = [tree]
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))
    return nodes


def _symbol(node: Any) -> str | None:
    return getattr(getattr(node, "operator", None), "symbol", None)


def _factor(node: Any) -> str | None:
    """The code of a leaf that is not a number."""
    kind = getattr(getattr(node, "kind", None), "value", None)
    return node.token if kind in ("name", "python") else None


def _lacks(tree: Any, code: str) -> bool:
    squeezed = code.replace(" ", "")
    return not any(
        _symbol(node) == "." or (_factor(node) or "").replace(" ", "") == squeezed
        for node in _nodes(tree)
    )
