"""Reads a linear hypothesis, in any of the forms that statsmodels takes."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from formulaic.utils.constraints import LinearConstraints

from .._typing import Array
from ..errors import FormulaError, quoted


def parse_restrictions(hypothesis: Any, names: list[str]) -> tuple[Array, Array]:
    """The matrix R and the values q of R @ params = q."""
    aliases = {name: f"b{j}" for j, name in enumerate(names)}
    # Names can hold any character, so they are swapped out before the text is side.
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w.])(`?)({choices})\1(?![\w.\[])|(?<![\w.])[^\W\d][\w.]*")

    def swap(match: re.Match[str]) -> str:
        if match[2] is None:
            raise ValueError(f"{match[0]!r} is not a coefficient")
        return f" {aliases[match[2]]} "

    def plain(text: str) -> str:
        text = pattern.sub(swap, text)
        return re.sub(
            r"[\d.]+[eE][+-]?\d+", lambda m: np.format_float_positional(float(m[0]), trim="-"), text
        )

    try:
        spec = hypothesis
        if isinstance(spec, list | tuple) and spec and all(isinstance(s, str) for s in spec):
            spec = ", ".join(spec)
        if isinstance(spec, str):
            spec = plain(spec)
        elif isinstance(spec, dict):
            spec = {plain(key): value for key, value in spec.items()}
        elif isinstance(spec, tuple) and len(spec) == 2:
            spec = (spec[0], np.squeeze(spec[1]))
        constraints = LinearConstraints.from_spec(spec, list(aliases.values()))
        matrix = np.asarray(constraints.constraint_matrix, dtype=float)
        values = np.asarray(constraints.constraint_values, dtype=float)
        if not (
            len(matrix) and matrix.any(axis=1).all() and np.isfinite(matrix + values[:, None]).all()
        ):
            raise ValueError("each restriction must be finite and involve a coefficient")
    except Exception as error:
        reason = str(error).split("\n")[0].rstrip(".")
        raise FormulaError(
            f"Cannot read the hypothesis {hypothesis!r}: {reason}. The coefficients are "
            f"{quoted(names, 20)}."
        ) from error
    return matrix, values
