"""Reads arithmetic on the coefficients' names. The text is parsed, and never run."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable

import numpy as np
from scipy import special

from .._typing import Array
from ..errors import FormulaError, quoted
from .restrictions import aliased, listed

Arithmetic = Callable[[Array], Array]

_FUNCTIONS = {
    "abs": np.abs,
    "exp": np.exp,
    "expit": special.expit,
    "expm1": np.expm1,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "logit": special.logit,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
}
_OPERATORS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}
_CALL_OR_POWER = rf"(?:np\.)?(?:{'|'.join(_FUNCTIONS)})(?=\s*\()|\^"


def parse_arithmetic(text: str, names: list[str]) -> Arithmetic:
    """A function of the coefficients, which it takes in the order of `names`."""
    try:
        plain = aliased(text, names, _CALL_OR_POWER).replace("^", "**").replace("np.", "")
        if not re.search(r"\bb\d", plain):
            raise ValueError("it involves no coefficient")
        return _build(ast.parse(" ".join(plain.split()), mode="eval").body)
    except (ValueError, SyntaxError, RecursionError, MemoryError) as error:
        reason = str(error) if isinstance(error, ValueError) else "it is not arithmetic"
        raise FormulaError(
            f"Cannot read the expression {quoted([text])}: {reason}. It may use numbers, "
            f"+ - * / **, the functions {', '.join(_FUNCTIONS)}, and the coefficients "
            f"{listed(names)}. For anything else, pass a function of params."
        ) from error


def _build(node: ast.expr) -> Arithmetic:
    match node:
        case ast.Constant(value=float(number)):
            return lambda _: np.asarray(number)
        case ast.Name(id=alias) if alias[1:].isdigit():
            return lambda params: params[int(alias[1:])]
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return _applying(_OPERATORS[type(operator)], left, right)
        case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
            return _applying(_OPERATORS[type(operator)], operand)
        case ast.Call(ast.Name(id=name), [argument], []) if name in _FUNCTIONS:
            return _applying(_FUNCTIONS[name], argument)
    raise ValueError("it is not one arithmetic expression")


def _applying(function: Callable[..., Array], *arguments: ast.expr) -> Arithmetic:
    parts = [_build(argument) for argument in arguments]
    return lambda params: function(*(part(params) for part in parts))
