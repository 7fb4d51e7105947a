"""Reads a linear hypothesis, in any of the forms that statsmodels takes.

patsy does the algebra, as it does for statsmodels. This file finds the coefficients' names.
"""

from __future__ import annotations

import ast
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from patsy import DesignInfo, LinearConstraint

from .._typing import Array
from ..errors import FormulaError, quoted

Hypothesis: TypeAlias = (
    str
    | Sequence[str]
    | Mapping[str, float]
    | Mapping[int, float]
    | ArrayLike
    | tuple[ArrayLike, ArrayLike | None]
    | LinearConstraint
)

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_CODE_START = re.compile(r"(?<=\w)\(|\{")


def parse_restrictions(
    hypothesis: Hypothesis, names: list[str], joint: bool = False
) -> tuple[Array, Array]:
    """The matrix R and the values q of R @ params = q. A `joint` test skips rows that say 0 = 0."""
    try:
        with np.errstate(all="ignore"):
            constraint = _constraint(hypothesis, names)
        matrix, values = constraint.coefs, constraint.constants[:, 0]
        if joint:
            says_something = matrix.any(axis=1) | (values != 0)
            matrix, values = matrix[says_something], values[says_something]
        is_finite = np.isfinite(matrix).all() and np.isfinite(values).all()
        if not (len(matrix) and matrix.any(axis=1).all() and is_finite):
            raise ValueError("each restriction must be finite and involve a coefficient")
    except Exception as error:
        reason = str(error).split("\n")[0].rstrip(".")
        raise FormulaError(
            f"Cannot read the hypothesis {hypothesis!r}: {reason}. The coefficients are "
            f"{listed(names)}."
        ) from error
    return matrix, values


def _constraint(hypothesis: object, names: list[str]) -> LinearConstraint:
    aliases = DesignInfo([f"b{j}" for j in range(len(names))])
    if isinstance(hypothesis, LinearConstraint):
        return DesignInfo(names).linear_constraint(hypothesis)
    if isinstance(hypothesis, Mapping):
        keys = [
            aliases.column_names[int(key)] if isinstance(key, Integral) else aliased(key, names)
            for key in hypothesis
        ]
        if len({key.strip() for key in keys}) < len(keys):
            raise ValueError("it names a coefficient twice")
        right = np.array(list(hypothesis.values()), dtype=float).reshape(-1, 1)
        left = aliases.linear_constraint(keys)
        return LinearConstraint(left.variable_names, left.coefs, left.constants + right)
    texts = [hypothesis] if isinstance(hypothesis, str) else hypothesis
    texts = list(texts) if isinstance(texts, list | tuple | pd.Index | np.ndarray) else []
    if texts and all(isinstance(text, str) for text in texts):
        parts = [part for text in texts for part in _split(aliased(text, names))]
        return aliases.linear_constraint(parts)
    rows, given = hypothesis, None
    if isinstance(hypothesis, tuple) and len(hypothesis) == 2:
        rows, given = hypothesis
    matrix = np.atleast_2d(np.asarray(rows, dtype=float))
    values = np.ravel(0 if given is None else given)
    if matrix.shape[1:] != (len(names),) or len(values) not in (1, len(matrix)):
        raise ValueError("it needs a column for each coefficient, and a value for each row")
    return aliases.linear_constraint((matrix, np.broadcast_to(values, len(matrix))))


def _split(text: str) -> list[str]:
    """The restrictions in batches, since patsy recurses once for each comma."""
    parts = text.split(",")
    batches = [",".join(parts[start : start + 50]) for start in range(0, len(parts), 50)]
    return batches if all(batch.count("(") == batch.count(")") for batch in batches) else [text]


def aliased(text: str, names: list[str], operators: str = "==|=") -> str:
    """The text with b0, b1, ... for the names, spelled as in `params` or as in the formula.

    All else must be a number, arithmetic, or match the pattern `operators`. A name that is a
    number needs backticks, unless the text would then name nothing.
    """
    if text in names:
        return f"b{names.index(text)}"
    text = _with_backticks(text, names)
    try:
        return _swap(text, {name: j for j, name in enumerate(names)}, operators)
    except ValueError:
        tidy = [_tidied(name) for name in names]
        counts = Counter(tidy)
        places = {name: j for j, name in enumerate(tidy) if counts[name] == 1}
        return _swap(_tidied(text), places, operators)


def _with_backticks(text: str, names: list[str]) -> str:
    """For a text of numbers alone, such as "2020 = 0". Among several, 0 and 1 may be constants."""
    named = [number for number in re.findall(_NUMBER, text) if number in names]
    is_doubtful = len(named) > 1 and {"0", "1"} & set(named)
    if is_doubtful or re.search(r"[^-+*/=,()\s]", re.sub(_NUMBER, "", text)):
        return text
    return re.sub(_NUMBER, lambda match: f"`{match[0]}`" if match[0] in names else match[0], text)


def _swap(text: str, places: dict[str, int], operators: str) -> str:
    present = sorted((name for name in places if name in text), key=len, reverse=True)
    choices = "|".join(map(re.escape, present)) or "(?!)"
    bare = "|".join(re.escape(name) for name in present if not _is_number(name)) or "(?!)"
    pattern = (
        rf"(?:`(?P<ticked>{choices})`|(?P<bare>{bare}))(?![\w.\[(:])|(?P<number>{_NUMBER})(?!\w)"
        rf"|(?P<operator>{operators}|[-+*/,()\s])|[^-+*/=,\s]+"
    )

    def swap(match: re.Match[str]) -> str:
        if name := match["ticked"] or match["bare"]:
            return f" b{places[name]} "
        if match["number"] is not None:
            return f" {float(match[0])!r} "
        if match["operator"] is None:
            raise ValueError(f"{match[0]!r} is not a coefficient")
        return match[0].replace("==", "=")

    return re.sub(pattern, swap, text)


def _tidied(text: str) -> str:
    """One spelling for I(x**2) and I(x ** 2), and for patsy's flag[T.True] and our flag."""
    text = re.sub(r"`(?P<name>[^`]*)`", _plain_name, text)
    text = re.sub(r"""\bQ\(\s*(['"])(?P<name>.*?)\1\s*\)""", _plain_name, text)
    text, done = re.sub(r"\s*:\s*", ":", text.replace("[T.True]", "")), 0
    while opening := _CODE_START.search(text, done):
        start, done = opening.span()
        for closing in re.finditer(r"[)}]", text[start:]):
            end = start + closing.end()
            code = text[start + 1 : end - 1]
            try:
                tidy = ast.unparse(ast.parse(f"f({code})"))
            except (SyntaxError, ValueError):
                continue
            tidy = tidy[2:-1] if opening[0] == "{" else tidy[1:]
            text, done = text[:start] + tidy + text[end:], start + len(tidy)
            break
    return re.sub(r"_hex([0-9a-f]*)_", _restored_name, text)


def _plain_name(match: re.Match[str]) -> str:
    return f"_hex{match['name'].encode().hex()}_"


def _restored_name(match: re.Match[str]) -> str:
    """A number keeps its backticks, unless it is a part of a longer name."""
    name = bytes.fromhex(match[1]).decode()
    neighbours = match.string[max(match.start() - 1, 0) : match.end() + 1]
    return f"`{name}`" if _is_number(name) and not re.search(r"[:\[]", neighbours) else name


def _is_number(name: str) -> bool:
    return bool(re.fullmatch(rf"[-+]?{_NUMBER}", name))


def listed(names: list[str]) -> str:
    """The names for a message, as a text must spell them."""
    return quoted([f"`{name}`" if _is_number(name) else name for name in names], 20)
