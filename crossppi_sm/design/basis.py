"""Whitens the design, so that neither units nor near-collinearity cost the solver precision."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._typing import Array
from ..errors import DataError, FormulaError, quoted

_COLLINEAR = 1e-10


def whitening_basis(x: Array, names: list[str]) -> Array:
    """The matrix that makes the labeled design orthonormal (in the mean) when it multiplies it."""
    n, p = x.shape
    if p == 0:
        raise FormulaError("The formula has no terms on its right. Write 'y ~ 1' for a mean.")
    if n <= p:
        raise DataError(
            f"There are {n:,} labeled rows for {p:,} coefficients. Use fewer terms, or label "
            "more rows than there are coefficients."
        )
    largest = np.abs(x).max(axis=0)
    if empty := [name for name, size in zip(names, largest, strict=True) if size == 0]:
        raise DataError(
            f"The design column {quoted(empty)} is zero in every labeled row: no label falls in "
            "that cell. Label some of its rows, merge levels, or drop the term."
        )
    if extreme := [n for n, size in zip(names, largest, strict=True) if not 1e-60 < size < 1e60]:
        raise DataError(
            f"The values of {quoted(extreme)} are too large or too small. Rescale them."
        )
    triangle = np.asarray(np.linalg.qr(x / largest, mode="r"))
    dependent = np.abs(np.diag(triangle)) < _COLLINEAR * np.linalg.norm(triangle, axis=0)
    if dependent.any():
        j = int(dependent.argmax())
        recipe = np.abs(linalg.solve_triangular(triangle[:j, :j], triangle[:j, j]))
        others = [name for name, r in zip(names, recipe, strict=False) if r > 1e-6 * recipe.max()]
        raise DataError(
            f"The design is collinear on the labeled rows: {names[j]!r} follows from "
            f"{quoted(others)}. Drop one of them, or label rows that tell them apart."
            + " To drop a level of i(), name it in ref=."
            * ("::" in "".join([names[j], *others]))
        )
    return linalg.solve_triangular(triangle, np.eye(p)) * np.sqrt(n) / largest[:, None]
