"""The Python inside a term: what it asks of its columns, and where it would mislead."""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterator, Mapping
from typing import Literal

import numpy as np
import pandas as pd

from ..errors import FormulaError
from .functions import (
    FACTOR_MARKS,
    FUNCTIONS,
    OBJECTS,
    OUR_SPELLINGS,
    SEVERAL_MODELS,
    plain_name,
    typed_names,
)
from .text import ALIAS

Reading = Literal["text", "date", "order"]

_MARKS = {plain_name(name) for name in FACTOR_MARKS}
_ARITHMETIC = (
    "add",
    "sub",
    "subtract",
    "mul",
    "multiply",
    "pow",
    "power",
    "square",
    "exp",
    "log1p",
)
_LOOKUPS = ("isin", "eq", "ne", "map", "replace")


def unknown_names(tree: ast.Expression, own_names: Collection[str], label: str) -> Iterator[str]:
    """The names that nothing defines. One of R's that we spell otherwise is an error."""
    nodes = list(ast.walk(tree))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    switches = {node.value for node in nodes if isinstance(node, ast.keyword)}
    known = {*own_names, *OBJECTS, *(node.arg for node in nodes if isinstance(node, ast.arg))}
    names = [node for node in nodes if isinstance(node, ast.Name)]
    known |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
    for node in names:
        if node.id in known or ALIAS.fullmatch(node.id):
            continue
        if node in called and (advice := OUR_SPELLINGS.get(typed_names(node.id))):
            raise FormulaError(f"A formula here cannot hold {label!r}. {advice}")
        if node in called and node.id in ("c", "i"):
            _check_place(node.id, node is getattr(tree.body, "func", None), label)
        is_ours = node in called and (node.id in FUNCTIONS or node.id in (*_MARKS, "i"))
        if not (is_ours or (node in switches and node.id in ("T", "F"))):
            yield node.id


def _check_place(function: str, is_outermost: bool, label: str) -> None:
    if function == "c" and is_outermost:
        raise FormulaError(f"A formula here cannot hold {label!r}. {SEVERAL_MODELS}")
    if function == "i" and not is_outermost:
        raise FormulaError(
            f"In {label!r}, i() stands inside other code, but it is a term of its own. Write "
            "i(f, x) or i(f):x for a product."
        )


def check_operators(tree: ast.AST, code: str, label: str) -> None:
    """Refuse the operators that mean one thing in R or Stata and another in Python."""
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            raise FormulaError(
                f"In {label!r}, write ** for a power, as in I(x**2). In Python, ^ is exclusive or "
                "(for which write !=)."
            )
        if isinstance(node, ast.Compare) and _has_unbracketed_logic(node, code):
            raise FormulaError(
                f"In {label!r}, put brackets around each comparison, as in I((a > 1) & (b < 2)). "
                "In Python, & and | are applied before a comparison."
            )


def check_arguments(tree: ast.AST, names: Mapping[str, object], label: str) -> None:
    """NumPy takes one argument too many, as in np.maximum(a, b, c), for a place to write to."""
    for node in ast.walk(tree):
        match node:
            case ast.Call(ast.Name(name), arguments):
                function = names.get(name)
            case ast.Call(ast.Attribute(ast.Name(module), name), arguments) if (
                names.get(module) is np
            ):
                function = vars(np).get(name)
            case _:
                continue
        if isinstance(function, np.ufunc) and len(arguments) > function.nin:
            raise FormulaError(
                f"In {label!r}, {name} has {len(arguments)} arguments, but takes {function.nin}."
                + " For more, write pmin or pmax." * name.endswith("imum")
            )


def _has_unbracketed_logic(comparison: ast.Compare, code: str) -> bool:
    whole = ast.get_source_segment(code, comparison) or ""
    squeezed = "".join(whole.split())
    return any(
        f"({''.join((ast.get_source_segment(code, side) or '').split())})" not in squeezed
        for side in [comparison.left, *comparison.comparators]
        if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)
    )


def outside_series(code: str, context: Mapping[str, object]) -> Iterator[tuple[str, pd.Series]]:
    """Operands such as df.x, which pandas would match to our rows by an index that they lack."""
    for node in ast.walk(ast.parse(code, mode="eval")) if context else ():
        for side in ast.iter_child_nodes(node) if isinstance(node, ast.BinOp | ast.Compare) else ():
            match side:
                case ast.Name(name):
                    found = context.get(name)
                case ast.Attribute(ast.Name(name), str(key)) | ast.Subscript(
                    ast.Name(name), ast.Constant(str(key))
                ) if isinstance(frame := context.get(name), pd.DataFrame):
                    found = frame.get(key)
                case _:
                    continue
            if isinstance(found, pd.Series):
                yield ast.unparse(side), found


def readings(code: str) -> set[tuple[str, Reading]]:
    """The aliases that the code matches with text, takes apart as dates, or orders beside text."""
    found: set[tuple[ast.expr, Reading]] = set()
    for node in ast.walk(ast.parse(code, mode="eval")):
        match node:
            case ast.Attribute(value, "str"):
                found.add((value, "text"))
            case ast.Attribute(ast.BinOp(left, ast.Sub(), right), "dt"):
                for side in (left, right):  # `rewritten` has wrapped each in a call
                    found |= {(operand, "date") for operand in getattr(side, "args", ())}
            case ast.Attribute(value, "dt"):
                found.add((value, "date"))
            case ast.Call(ast.Attribute(value, method), [first, *_]) if method in _LOOKUPS:
                keys = (
                    first.keys if isinstance(first, ast.Dict) else getattr(first, "elts", [first])
                )
                found |= {(value, "text") for key in keys if _is_text(key)}
            case ast.Compare(left, [operator], [right]) if _is_text(left) or _is_text(right):
                is_match = isinstance(operator, ast.Eq | ast.NotEq)
                found.add((right if _is_text(left) else left, "text" if is_match else "order"))
    return {(node.id, reading) for node, reading in found if isinstance(node, ast.Name)}


def _is_text(node: ast.expr | None) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def rewritten(code: str, own_names: Collection[str]) -> str:
    """The code as it is evaluated: R's factors become C(...), and arithmetic is the usual kind.

    In NumPy, True + True is True, and products of whole numbers overflow without a word.
    """
    tree = ast.parse(code, mode="eval")
    nodes = list(ast.walk(tree))
    for node in reversed(nodes):
        if isinstance(node, ast.Call):
            _translate_call(node, own_names)
    # Levels should read C(age // 10 + 1)[T.3], and not [T.3.0].
    dtype = "int64" if _called(tree.body) == "C" else "float64"
    for node in nodes:
        match node:
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Pow() | ast.Mult() as operator):
                kinds = "iu" if isinstance(operator, ast.Mult) else "biu"  # a * b is still a flag
                node.left, node.right = (_operand(n, kinds, dtype) for n in (node.left, node.right))
            case ast.Call(ast.Attribute(attr=name) | ast.Name(name)) if name in _ARITHMETIC:
                if _called(node) not in own_names:
                    node.args = [_operand(argument, "biu", dtype) for argument in node.args]
                if isinstance(node.func, ast.Attribute):
                    node.func.value = _operand(node.func.value, "biu", dtype)
            case ast.UnaryOp(op=ast.USub()):
                node.operand = _operand(node.operand, "biu", dtype)
            case ast.UnaryOp(op=ast.Invert()):
                node.operand = _call("_truth_", node.operand)
    return ast.unparse(tree)


def _translate_call(call: ast.Call, own_names: Collection[str]) -> None:
    for keyword in call.keywords:  # raw=T; anywhere else, T may be a misspelled column
        name = getattr(keyword.value, "id", "")
        if name in ("T", "F") and name not in own_names:
            keyword.value = ast.Constant(name == "T")
    name = _called(call)
    if name not in _MARKS or name in own_names:
        return
    options = {keyword.arg: keyword.value for keyword in call.keywords}
    options |= dict(zip(["ref" if name == "relevel" else "levels"], call.args[1:], strict=False))
    allowed = [{"ref"}] if name == "relevel" else [set(), {"levels"}]
    if len(call.args) not in (1, 2) or set(options) not in allowed:
        raise FormulaError(
            "factor() takes a column and its levels, and relevel() a column and ref. For anything "
            "else, write C(x, Treatment('reference'), levels=[...])."
        )
    call.func, call.args, call.keywords = ast.Name("C"), call.args[:1], []
    if "levels" in options:
        call.keywords = [ast.keyword("levels", options["levels"])]
    if "ref" in options:
        inner = call.args[0]
        if isinstance(inner, ast.Call) and _called(inner) == "C":
            call.args, call.keywords = inner.args[:1], inner.keywords
        call.args.append(_call("_reference_", options["ref"]))


def _operand(node: ast.expr, kinds: str, dtype: str) -> ast.expr:
    operator = getattr(node, "op", None)
    is_done = isinstance(operator, ast.Add | ast.Sub | ast.Div | ast.Pow)
    if is_done or not any(ALIAS.fullmatch(getattr(n, "id", "")) for n in ast.walk(node)):
        return node
    return _call("_operand_", node, ast.Constant(kinds), ast.Constant(dtype))


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name), list(arguments), [])


def _called(node: ast.expr) -> str:
    return getattr(node.func, "id", "") if isinstance(node, ast.Call) else ""
