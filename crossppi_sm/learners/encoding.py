"""Prepares predictors for the default learner: a table for the trees, a basis for the ridges.

The encoding is learned from the labeled rows' predictors, never their labels, so that all the
fold models share it. It does not depend on a column's place, origin, unit or sign.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Array, LearnerInputs
from ..errors import DataError

_SEGMENTS = 5
_SORTING_ROWS = 500
_MOST_ADDITIVE_PREDICTORS = 400
_MOST_BASIS_COLUMNS = 800
# The larger a basis column, the less the ridge penalty holds it back; straight lines have size 1.
_RAMP_SIZE = _DUMMY_SIZE = 2.0
_MARGIN = 0.5  # how far beyond the labeled range, as a share of it, lines are extended


@dataclass(frozen=True)
class Encoded:
    """`segments` marks the piece of each predictor's range that a row is in, then its value."""

    table: Array | sparse.csr_matrix
    segments: sparse.csr_matrix
    offset: Array | None

    def take(self, rows: Array) -> Encoded:
        offset = None if self.offset is None else self.offset[rows]
        return Encoded(self.table[rows], self.segments[rows], offset)


def _as_table(inputs: LearnerInputs, offset: Array | None) -> LearnerInputs:
    if sparse.issparse(inputs):
        return sparse.csr_matrix(inputs, dtype=np.float32)
    try:
        table = np.asarray(inputs, dtype=float).reshape(len(inputs), -1)
    except (ValueError, TypeError) as error:
        raise DataError(
            "The default learner needs numbers in an array of predictors. Name the columns "
            "instead, or pass a learner that reads these values."
        ) from error
    if np.isinf(table).any():
        raise DataError("The array of predictors holds inf. Replace infinite values with NaN.")
    return table if offset is None else np.column_stack([table, offset])


@dataclass(frozen=True)
class Encoder:
    """`to_basis` maps segments to the ridge's columns; `is_straight` marks those without bends."""

    order: Array
    n_levels: Array
    origin: Array
    unit: Array
    additive: Array
    limits: Array
    knots: Array
    to_basis: sparse.csc_array
    is_straight: Array

    @classmethod
    def of(cls, inputs: LearnerInputs, offset: Array | None, n_levels: list[int]) -> Encoder:
        table = _as_table(inputs, offset)
        width = table.shape[1]
        levels = np.append(n_levels, np.zeros(width - len(n_levels))).astype(int)
        order, origin, unit = np.arange(width), np.zeros(width), np.ones(width)
        if sparse.issparse(table):
            additive = np.sort(np.argsort(-table.getnnz(axis=0))[:_MOST_ADDITIVE_PREDICTORS])
            columns = table[:, additive].toarray()
        else:
            for j in np.flatnonzero(levels == 0):
                origin[j], unit[j] = _origin_and_unit(table[:, j])
            table = (table - origin) / unit
            # The trees draw columns at random by position, so positions must follow from content.
            order = np.lexsort(np.vstack([table[:_SORTING_ROWS].round(6), levels]))
            table, levels, origin, unit = table[:, order], levels[order], origin[order], unit[order]
            additive = np.linspace(0, width - 1, min(width, _MOST_ADDITIVE_PREDICTORS)).astype(int)
            columns = table[:, additive].astype(np.float32)

        bases = [
            _factor_basis(count) if count else _number_basis(columns[:, j].astype(float))
            for j, count in enumerate(levels[additive])
        ]
        limits, knots, constants, slopes, straight = zip(*bases, strict=True)
        halves = [sparse.block_diag([*map(sparse.coo_array, part)]) for part in (constants, slopes)]
        to_basis = sparse.vstack(halves, "csc")
        is_straight = np.concatenate(straight)
        # Too wide a basis loses its bends first, then its rarest levels.
        rank = np.concatenate([np.arange(len(flags)) for flags in straight])
        kept = np.sort(np.lexsort((rank, ~is_straight))[:_MOST_BASIS_COLUMNS])
        bounds, inner = (np.array(part, dtype=np.float32).T for part in (limits, knots))
        return cls(
            order,
            levels,
            origin,
            unit,
            additive,
            bounds,
            inner,
            to_basis[:, kept],
            is_straight[kept],
        )

    def __call__(self, inputs: LearnerInputs, offset: Array | None) -> Encoded:
        # Predictors run down the first axis here, which keeps NumPy's inner loops long.
        table = _as_table(inputs, offset)
        if sparse.issparse(table):
            values = table[:, self.additive].toarray().T
        else:
            values = table.T[self.order]
            values -= self.origin[:, None]
            values /= self.unit[:, None]
            values = np.clip(values, -1e30, 1e30, out=values).astype(np.float32)
            table, values = np.ascontiguousarray(values.T), values[self.additive]
        return Encoded(table, self._segments(values), offset)

    def _segments(self, values: Array) -> sparse.csr_matrix:
        levels, (width, n) = self.n_levels[self.additive], values.shape
        sizes = np.where(levels > 0, levels + 2, _SEGMENTS + 1).astype(np.int32)
        missing = np.isnan(values)
        lowest, highest = self.limits[:, :, None]
        np.clip(values, lowest, highest, out=values)[missing] = 0
        segment = (values > self.knots[:, :, None]).sum(axis=0, dtype=np.int8).astype(np.int32)
        segment[levels > 0] = values[levels > 0]
        np.copyto(segment, sizes[:, None] - 1, where=missing)  # the last segment is "missing"
        segment += (np.cumsum(sizes, dtype=np.int32) - sizes)[:, None]

        columns = np.vstack([segment, segment + sizes.sum(dtype=np.int32)]).T.ravel()
        entries = np.ones((n, 2 * width))
        entries[:, width:] = values.T
        starts = np.arange(n + 1, dtype=np.int32) * (2 * width)
        return sparse.csr_matrix((entries.ravel(), columns, starts), (n, 2 * int(sizes.sum())))


def _origin_and_unit(values: Array) -> tuple[float, float]:
    values = values[~np.isnan(values)]
    if len(values) == 0 or np.ptp(values) == 0:
        return (values[0] if len(values) else 0.0), 1.0
    sign = np.sign(values[np.argmax(values != values[0])] - values[0])
    origin = sign * np.sort(sign * values)[len(values) // 2]
    return origin, sign * np.ptp(values)


class _Basis(NamedTuple):
    """One predictor's ridge columns: in each segment, a constant plus a slope times the value."""

    limits: tuple[float, float]
    knots: Array
    constants: Array
    slopes: Array
    is_straight: Array


def _factor_basis(count: int) -> _Basis:
    """A dummy for each level and for missing values. A level that no labeled row has gets none."""
    constants = _DUMMY_SIZE * np.delete(np.eye(count + 2), count, axis=1)
    no_knots = np.full(_SEGMENTS - 1, np.inf)
    return _Basis((0, count), no_knots, constants, 0 * constants, np.ones(count + 1, bool))


def _number_basis(values: Array) -> _Basis:
    """A straight line, a flag for missing values, and a ramp across each fifth of the values."""
    filled = np.sort(values[~np.isnan(values)]) if not np.isnan(values).all() else np.zeros(1)
    edges = np.unique(filled[np.linspace(0, len(filled) - 1, _SEGMENTS + 1).round().astype(int)])
    n_ramps = len(edges) - 1 if len(edges) > 2 else 0
    constants, slopes = np.zeros((2, _SEGMENTS + 1, 2 + n_ramps))
    is_flag = np.isin(filled, filled[[0, -1]]).all()
    slope = np.sqrt(2) * _DUMMY_SIZE / (np.ptp(filled) or 1.0) if is_flag else 1 / filled.std()
    slopes[:-1, 0], constants[-1, 0] = slope, slope * filled.mean()
    constants[-1, 1] = _DUMMY_SIZE
    for k in range(n_ramps):
        slope = _RAMP_SIZE / (edges[k + 1] - edges[k])
        slopes[k, 2 + k], constants[k, 2 + k] = slope, -slope * edges[k]
        constants[k + 1 : -1, 2 + k] = _RAMP_SIZE
        constants[-1, 2 + k] = np.clip(slope * (filled - edges[k]), 0, _RAMP_SIZE).mean()
    knots = np.append(edges[1:-1], np.full(_SEGMENTS, np.inf))[: _SEGMENTS - 1]
    margin = _MARGIN * np.ptp(filled)
    limits = filled[0] - margin, filled[-1] + margin
    return _Basis(limits, knots, constants, slopes, np.arange(2 + n_ramps) < 2)
