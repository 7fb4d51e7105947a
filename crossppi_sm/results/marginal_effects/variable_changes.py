"""The change in a variable that each marginal effect measures: a level, a slope or a step."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..._typing import Array
from ...formulas.parsing import Expression
from ...formulas.terms import Terms

Values: TypeAlias = Array | pd.api.extensions.ExtensionArray

_STEP = 1e-4  # of a standard deviation, for central differences
_JUMP = 0.01  # of an expression's range: no smooth function moves so far within _STEP
_MOST_STEPS = 12  # listed one by one
_HALVINGS = 40


@dataclass(frozen=True)
class Change:
    """Moves one column from `low` to `high`, and divides the effect by `distance`.

    A row that cannot make the change has the distance NaN, and is left out of the average.
    """

    name: str
    alias: str
    low: Values
    high: Values
    distance: Array


def list_changes(terms: Terms, rows: pd.DataFrame, dummy: bool) -> list[Change]:
    found: dict[str, Change] = {}
    for name, covariate in terms.covariates.items():
        variable = _Variable(terms, rows, name)
        if covariate.kind in ("factor", "text", "flag"):
            changes = variable.between_levels()
        elif covariate.kind != "time":
            changes = variable.as_a_number(dummy)
        else:
            continue
        for change in changes:
            if np.isfinite(change.distance).any():
                found.setdefault(change.name, change)  # a > b is one step, whichever moves
    return list(found.values())


@dataclass(frozen=True)
class _Variable:
    """One column of the formula, moved while the others keep their values."""

    terms: Terms
    rows: pd.DataFrame
    name: str

    @property
    def alias(self) -> str:
        return self.terms.side.scope.alias(self.name)

    @property
    def x(self) -> Array:
        return self.rows[self.alias].to_numpy(dtype=float)

    def between_levels(self) -> Iterator[Change]:
        column, kind = self.rows[self.alias], self.terms.covariates[self.name].kind
        levels = column.drop_duplicates().sort_values(
            key=None if kind != "text" else lambda text: text.astype(str)
        )
        first, *others = (levels.iloc[[j] * len(column)].array for j in range(len(levels)))
        for other in others:
            label = self.name if kind == "flag" else f"{self.name}[T.{other[0]}]"
            yield Change(label, self.alias, first, other, np.ones(len(column)))

    def as_a_number(self, dummy: bool) -> Iterator[Change]:
        x = self.x
        uses = [e for e in self.terms.side.expressions.values() if self.name in e.columns]
        if np.isin(x, (0, 1)).all() and (dummy or not all(use.is_column for use in uses)):
            yield self._change(self.name, 0.0, 1.0, 1.0)
            return
        steps = [use for use in uses if self._is_step(use)]
        if len(steps) < len(uses):
            yield self._slope(uses, steps)
        for step in steps:
            yield from self._across(step)

    def _is_step(self, use: Expression) -> bool:
        """Whether it is a factor, true or false, or flat between the values that the data has."""
        if use.code in self.terms.levels or use.code in self.terms.steps:
            return True
        x = self.x
        if use.is_column or np.ptp(x) == 0:
            return False
        # Rows often sit on the edge of a step, so compare two points just off each.
        inward = np.where(x > x.mean(), -_STEP, _STEP) * x.std()
        inside, nearby = x + inward, x + 1.01 * inward
        return (self._value(use, inside) != self._value(use, nearby)).mean() < _STEP

    def _slope(self, uses: list[Expression], steps: list[Expression]) -> Change:
        """A central difference; one-sided beside a jump, which is no part of the slope."""
        x = self.x
        sides = _neighbours(x)
        for use in (use for use in uses if not use.is_column):
            own = self._value(use, x)
            for side in sides:
                other = self._value(use, side)
                jumps = other != own if use in steps else abs(other - own) > _JUMP * np.ptp(own, 0)
                np.copyto(side, x, where=jumps.any(axis=1))
        low, high = sides
        return self._change(self.name, low, high, np.where(high > low, high - low, np.nan))

    def _across(self, step: Expression) -> Iterator[Change]:
        """The change from just on one side of a step to just on the other."""
        x, own = self.x, self._value(step, self.x)
        levels = pd.unique(own.ravel()) if own.shape[1] == 1 else []
        if len(step.columns) > 1:
            size = 1.0 if np.ptp(x) > 1 else float(f"{x.std():.1g}")
            yield self._flip(step, own) if len(levels) == 2 else self._shift(size)
            return
        values, first = np.unique(x, return_index=True)
        edges = np.flatnonzero((own[first[1:]] != own[first[:-1]]).any(axis=1))
        if not len(edges):
            return
        low, high = self._close_in(step, values[edges], values[edges + 1])
        if len(levels) == 2 and step.code not in self.terms.levels:
            is_rising = own[first[edges[0] + 1], 0] == max(levels)
            off, on = (low[0], high[0]) if is_rising else (high[0], low[0])
            yield self._change(step.label, off, on, 1.0)
        elif len(edges) > 1 and (len(edges) > _MOST_STEPS or step.code not in self.terms.levels):
            yield self._shift(float(f"{np.median(np.diff(high)):.6g}"))
        else:
            for edge, below, above in zip(edges, low, high, strict=True):
                old, new = own[first[edge : edge + 2], 0]
                yield self._change(f"{step.label}[{new} - {old}]", below, above, 1.0)

    def _flip(self, step: Expression, own: Array) -> Change:
        """A switch in several columns, such as I(a > b), has its edge elsewhere in each row."""
        x = self.x
        other = x.copy()
        for value in np.quantile(x, np.linspace(0, 1, _MOST_STEPS), method="nearest"):
            flips = (self._value(step, np.full(len(x), value)) != own)[:, 0]
            other[flips] = value
        near, far = self._close_in(step, x, other)
        low, high = np.where(own[:, 0] == own.max(), [far, near], [near, far])
        return self._change(step.label, low, high, np.where(other != x, 1.0, np.nan))

    def _shift(self, size: float) -> Change:
        """One tread up a staircase such as np.floor(x), wherever that stays in the data's range."""
        x = self.x
        fits = x + size <= x.max()
        name = f"{self.name} (+{size:g})"
        return self._change(name, x, np.where(fits, x + size, x), np.where(fits, 1.0, np.nan))

    def _close_in(self, step: Expression, start: Array, end: Array) -> tuple[Array, Array]:
        """Bisect towards the edge between two values, while the expression has no third."""
        at_start, at_end = self._value(step, start), self._value(step, end)
        for _ in range(_HALVINGS):
            middle = (start + end) / 2
            value = self._value(step, middle)
            start = np.where((value == at_start).all(axis=1), middle, start)
            end = np.where((value == at_end).all(axis=1), middle, end)
        return start, end

    def _value(self, use: Expression, x: Array) -> Array:
        """The expression, as (rows, columns), with `x` for this variable in the first rows."""
        rows = self.rows.iloc[: len(x)].assign(**{self.alias: x})
        return self.terms.value(use, rows).array.reshape(len(x), -1)

    def _change(
        self, name: str, low: Array | float, high: Array | float, distance: Array | float
    ) -> Change:
        column = self.rows[self.alias]
        low, high, distance = (np.broadcast_to(v, len(column)) for v in (low, high, distance))
        if not (np.mod(low, 1).any() or np.mod(high, 1).any()):  # levels are spelled as integers
            low, high = low.astype(column.dtype), high.astype(column.dtype)
        return Change(name, self.alias, low, high, distance)


def _neighbours(x: Array) -> tuple[Array, Array]:
    """Nearby values: one-sided at the ends, where splines stop, and never across zero."""
    reach = _STEP * (np.minimum(x.std(), x) if x.min() > 0 else np.full(len(x), x.std()))
    near = reach * 1e-3  # a one-sided difference is less accurate, so it takes a shorter step
    reach = np.where((x - reach < x.min()) | (x + reach > x.max()), near, reach)
    return np.maximum(x - reach, x.min()), np.minimum(x + reach, x.max())
