"""How much of a design column's variation may be only the rounding of its values."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._typing import Array
from ..formulas.terms import Terms

# A value that was computed, and not only stored, in single precision is rounded several times.
_SINGLE = 2 * float(np.finfo(np.float32).eps)
_DOUBLE = 1e-13


def rounding_error(terms: Terms, rows: pd.DataFrame, x: Array) -> Array:
    """Its size in each column of `x`, the design of `rows`, which `terms.read` has normalised."""
    size, spread = np.sqrt(np.mean(x**2, axis=0)), x.std(axis=0)
    error = _DOUBLE * size
    for term, columns in terms.columns_of_terms.items():
        factors = [factor for factor in terms.side.factors(term) if factor.code not in terms.levels]
        for name in {name for factor in factors for name in factor.columns}:
            source = rows[terms.side.scope.alias(name)].to_numpy()
            if _is_single(source):
                # Centring a column hides the size of its values, but not their rounding.
                level = np.abs(source.mean()) / (source.std() or np.inf)
                error[columns] = np.max(
                    [error[columns], _SINGLE * size[columns], _SINGLE * level * spread[columns]], 0
                )
    return error


def _is_single(values: Array) -> bool:
    """Judged by the values, since stacking or reading a table may have widened its type."""
    if values.dtype.kind != "f" or not (values == values.astype(np.float32)).all():
        return False
    is_exact = (values == np.round(values)) & (np.abs(values) < 2**24)
    return not is_exact.all()
