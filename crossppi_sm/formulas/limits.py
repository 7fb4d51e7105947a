"""Limits on the size of a model, each checked before the memory is spent."""

from __future__ import annotations

import ast
import math
from itertools import accumulate

from ..errors import FormulaError
from .text import Node, operands_of, operator_of, walk

MOST_DESIGN_COLUMNS = 2_000
MOST_PREDICTORS = 20_000
MOST_CLASSES = 50
MOST_FORMULA_CHARACTERS = 20_000
MOST_FORMULA_NESTING = 30
_MOST_POWER_PRODUCTS = 100_000  # formulaic expands (a + b + c)**k by listing all 3**k products
_SIZE_ARGUMENTS = {"bs", "cr", "cc", "cs", "poly", "hashed"}


def check_length(formula: str) -> None:
    if len(formula) > MOST_FORMULA_CHARACTERS:
        raise FormulaError(
            f"The formula has {len(formula):,} characters; the limit is "
            f"{MOST_FORMULA_CHARACTERS:,}. Use '.' to stand for many columns."
        )


def check_nesting(code: str) -> None:
    """`code` is a formula without its quoted text."""
    depths = accumulate((mark in "([{") - (mark in ")]}") for mark in code)
    if max(depths, default=0) > MOST_FORMULA_NESTING:
        raise FormulaError(
            f"The formula nests brackets more than {MOST_FORMULA_NESTING} deep, which is the "
            "limit. Compute the column beforehand."
        )


def check_expansion(tree: Node, n_dot: int, most: int) -> None:
    """Bound the number of terms from formulaic's syntax tree, without expanding it."""
    counts: dict[int, int] = {}
    for node in reversed(walk(tree)):
        sizes = [counts[id(argument)] for argument in operands_of(node)]
        match operator_of(node), sizes:
            case None, _:
                count = 1
            case ".", _:
                count = n_dot
            case "*", [left, right]:
                count = left + right + left * right
            case ":", [left, right]:
                count = left * right
            case "-", [left, _]:
                count = left
            case "**" | "^", [base, _]:
                count = _count_power(base, str(operands_of(node)[1]))
            case _:
                count = sum(sizes)
        if count > most + 1:
            raise FormulaError(
                f"The formula expands to more than {most:,} terms, which is the limit. Use fewer "
                "interactions."
            )
        counts[id(node)] = count


def _count_power(base: int, exponent: str) -> int:
    digits = exponent.strip("() ")
    if not digits.isdigit():
        raise FormulaError("The power of a term must be a whole number. For arithmetic, use I().")
    power = int(digits[:6])
    if power > 20 or base**power > _MOST_POWER_PRODUCTS:
        raise FormulaError(
            f"{base:,} terms to the power {digits[:20]} make too many interactions: the limit is "
            f"{_MOST_POWER_PRODUCTS:,} products. Use a lower power."
        )
    return sum(math.comb(base, order) for order in range(1, power + 1))


def check_basis_sizes(code: ast.AST, label: str) -> None:
    """Refuse the likes of bs(x, df=10000000) before evaluating them."""
    for node in ast.walk(code):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in _SIZE_ARGUMENTS:
            sizes = [k.value for k in node.keywords if k.arg in ("df", "degree", "levels")]
            for size in [*node.args[1:2], *sizes]:
                if isinstance(size, ast.Constant) and isinstance(size.value, int):
                    check_columns(size.value, label)


def check_columns(count: int, culprit: str) -> None:
    if count > MOST_DESIGN_COLUMNS:
        raise FormulaError(
            f"The design would have about {count:,} columns, mostly from {culprit!r}; the limit is "
            f"{MOST_DESIGN_COLUMNS:,}. Group its levels, or leave it to the predictors. If it "
            "holds numbers, convert it with pd.to_numeric."
        )
