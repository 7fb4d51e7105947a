"""A formula as text: its quoted parts, its two sides, and the aliases of its columns."""

from __future__ import annotations

import re

STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
ALIAS = re.compile(r"_col(\d+)_")
_QUOTED = re.compile(rf"{STRING}|`[^`]*`")


def without_quoted(text: str) -> str:
    """The text with blanks for its strings and backticked names, so that places stay the same."""
    return _QUOTED.sub(lambda match: " " * len(match[0]), text)
