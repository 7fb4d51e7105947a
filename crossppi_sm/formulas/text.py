"""A formula's syntax: its quoted parts, the aliases of its columns, and formulaic's tree."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TypeAlias

from formulaic.parser.types import ASTNode, Token

Node: TypeAlias = ASTNode | Token | None

STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
ALIAS = re.compile(r"_col(\d+)_")
_QUOTED = re.compile(rf"{STRING}|`[^`]*`")


def without_quoted(text: str) -> str:
    """The text with blanks for its strings and backticked names, so that places stay the same."""
    return _QUOTED.sub(lambda match: " " * len(match[0]), text)


def any_of(texts: Iterable[str]) -> str:
    """A pattern for the longest of these texts that fits."""
    return "|".join(map(re.escape, sorted(texts, key=len, reverse=True))) or "(?!)"


def walk(tree: Node) -> list[Node]:
    """Every node, each before its operands."""
    nodes = [tree]
    for node in nodes:
        nodes.extend(operands_of(node))
    return nodes


def operator_of(node: Node) -> str | None:
    return node.operator.symbol if isinstance(node, ASTNode) else None


def operands_of(node: Node) -> list[Node]:
    return list(node.args) if isinstance(node, ASTNode) else []
