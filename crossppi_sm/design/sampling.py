"""The columns that options name: weights, labeling probabilities, clusters, strata and offsets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from .._typing import Array
from ..errors import CrossPPIWarning, DataError
from ..formulas.covariates import warn_of_near_duplicates
from ..options import Options
from ..tables import cells


@dataclass(frozen=True)
class Sampling:
    """`numeric_codes` holds the cluster and stratum columns that are numbers in `data`."""

    weights: str | None
    label_prob: str | None
    cluster: str | None
    strata: str | None
    offset: str | None
    exposure: str | None
    numeric_codes: frozenset[str]

    @classmethod
    def of(cls, options: Options, data: pd.DataFrame) -> Sampling:
        codes = [name for name in (options.cluster, options.strata) if name in data]
        numeric = frozenset(n for n in codes if n and cells.has_number_dtype(data[n]))
        design = options.weights, options.label_prob, options.cluster, options.strata
        return cls(*design, options.offset, options.exposure, numeric)

    @property
    def offset_columns(self) -> list[str]:
        return [name for name in (self.offset, self.exposure) if name is not None]

    def check_spelling(self, labeled: pd.DataFrame, notes: list[CrossPPIWarning]) -> None:
        for name in (self.cluster, self.strata):
            if name is not None and name not in self.numeric_codes:
                values = {
                    str(value).strip() for value in cells.CodedColumn.of(labeled[name]).used()
                }
                warn_of_near_duplicates(name, sorted(values), notes)

    def weight(self, frame: pd.DataFrame) -> Array:
        if self.weights is None:
            return np.broadcast_to(1.0, len(frame))
        weight = _filled_numbers(frame[self.weights], "weights")
        _require(weight, (weight >= 0) & (weight < 1e60), self.weights, "Weights must be 0 or more")
        return weight.copy()  # a view would keep the whole table alive

    def probability(self, frame: pd.DataFrame) -> Array:
        if self.label_prob is None:
            return np.ones(len(frame))
        probability = _filled_numbers(frame[self.label_prob], "label_prob")
        rule = "A labeling probability must be above 0 and at most 1"
        _require(probability, (probability > 1e-60) & (probability <= 1), self.label_prob, rule)
        return probability

    def total_offset(self, frame: pd.DataFrame) -> Array | None:
        total = None if self.offset is None else cells.require_numbers(frame[self.offset]).copy()
        if self.exposure is None:
            return total
        exposure = cells.require_numbers(frame[self.exposure])
        _require(exposure, exposure > 0, self.exposure, "An exposure must be positive")
        return np.log(exposure) + (0 if total is None else total)

    def keys(self, frame: pd.DataFrame) -> tuple[Array | None, Array | None]:
        """64-bit keys of strata and clusters, which agree across frames and partitions."""
        stratum = None if self.strata is None else self._hash(frame[self.strata], "strata")
        cluster = None if self.cluster is None else self._hash(frame[self.cluster], "cluster")
        if stratum is not None and cluster is not None:
            # A code that repeats in another stratum is another cluster.
            cluster = pd.util.hash_array(cluster) + stratum * np.uint64(0x9E3779B97F4A7C15)
        return stratum, cluster

    def _hash(self, column: pd.Series, option: str) -> Array:
        if column.name not in self.numeric_codes:
            found = cells.CodedColumn.of(column)
            _require_filled(found.codes >= 0, column, option)
            labels = np.array([cells.label(value).strip() for value in found.values], dtype=object)
            return pd.util.hash_array(labels, categorize=False)[found.codes]
        numbers = _filled_numbers(column, option)
        if types.is_integer_dtype(column.dtype):  # long identifiers do not fit in a float
            return pd.util.hash_array(column.to_numpy(dtype=np.int64))
        is_whole = (numbers % 1 == 0) & (np.abs(numbers) < 2.0**63)
        whole = np.where(is_whole, numbers, 0).astype(np.int64)
        if not types.is_float_dtype(column.dtype) and np.abs(numbers).max(initial=0) >= 2.0**53:
            found = cells.CodedColumn.of(column)
            exact = (int(cells.exact_number(value) or 0) for value in found.values)
            whole = found.lookup((value if abs(value) < 2**63 else 0 for value in exact), 0)
        return pd.util.hash_array(np.where(is_whole, whole, numbers.view(np.int64)))


def _filled_numbers(column: pd.Series, option: str) -> Array:
    numbers = cells.require_numbers(column)
    _require_filled(~np.isnan(numbers), column, option)
    return numbers


def _require_filled(present: Array, column: pd.Series, option: str) -> None:
    if not present.all():
        raise DataError(
            f"The {option} column {column.name!r} has missing values. Fill them in, or drop "
            "those rows."
        )


def _require(values: Array, valid: Array, name: str, rule: str) -> None:
    if not valid.all():
        raise DataError(f"{rule}, but column {name!r} holds {values[~valid][0]:g}.")
