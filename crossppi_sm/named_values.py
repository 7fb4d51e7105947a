"""Reads what a user's function returned as numbers, with a name for each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._typing import Array
from .errors import ArgumentTypeError, quoted


class NamedValues(NamedTuple):
    """Unless `are_keyed`, the names tell only a value's position."""

    names: list[str]
    values: Array
    are_keyed: bool

    def in_order_of(self, other: NamedValues) -> Array:
        """The values under `other`'s names, with NaN for those that are lacking."""
        if self.names == other.names:
            return self.values
        found = dict(zip(self.names, self.values, strict=True)) if self.are_keyed else {}
        return np.array([found.get(name, np.nan) for name in other.names])


def name_of(function: object, otherwise: str) -> str:
    name = getattr(getattr(function, "func", function), "__name__", "")
    return name if name.isidentifier() else otherwise


def named_values(result: Any, name: str) -> NamedValues:
    """From a number, an array, a dict, a Series, a frame, a fitted model or a SciPy test."""
    if isinstance(result, Real):
        return NamedValues([name], np.array([result], dtype=float), False)
    keys, content = _keys_and_content(result)
    try:
        values = np.array(content, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if content is None or not values.size or (keys is not None and len(keys) != values.size):
        raise ArgumentTypeError(
            "The function must return a number, an array, a Series or a dict of numbers, or a "
            f"fitted model with params. It returned {quoted([result])}."
        )
    if keys is None:
        places = [", ".join(map(str, place)) for place in np.ndindex(values.shape)]
        names = [f"{name}[{place}]" for place in places] if values.ndim else [name]
        return NamedValues(names, values.ravel(), False)
    names = [":".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in keys]
    if len(set(names)) < len(names):
        repeated = [key for key, count in Counter(names).items() if count > 1]
        raise ArgumentTypeError(f"The function returned several values named {quoted(repeated)}.")
    return NamedValues(names, values.ravel(), True)


def _keys_and_content(result: Any) -> tuple[list[object] | None, object]:
    if isinstance(result, pd.Series):
        return result.index.tolist(), result.to_numpy(object, na_value=np.nan)
    if isinstance(result, pd.DataFrame):
        keys: list[object] = [(column, row) for column in result.columns for row in result.index]
        return keys, result.to_numpy(object, na_value=np.nan).T
    if isinstance(result, Mapping):
        return list(result), list(result.values())
    for attribute in ("params", "params_", "statistic"):  # statsmodels, lifelines and SciPy
        if hasattr(result, attribute):
            found, content = _keys_and_content(getattr(result, attribute))
            own = getattr(getattr(result, "model", None), "exog_names", None)
            is_named = (
                found is None and own is not None and np.asarray(content).shape == (len(own),)
            )
            return list(own or ()) if is_named else found, content
    return list(result._fields) if hasattr(result, "_fields") else None, result
