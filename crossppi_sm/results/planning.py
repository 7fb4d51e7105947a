"""How many labels to buy, judged from a pilot fit.

With n labels among T rows, a tuned estimate has variance  s2 * ((1 - r2) / n + r2 / T),  where
s2 / n is the labeled-only variance and r2 the share of it that the predictions explain. The
pilot supplies both.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ..errors import CrossPPIWarning, OptionError, quoted, suggestion, warn
from ..options import check_fraction, check_positive, is_number
from .gain import effective_n
from .record import Record

_FEWEST_LABELS = 10
_MOST_LABELS = 10**15


@dataclass(frozen=True, repr=False)
class Plan:
    """A labeling plan.

    Attributes
    ----------
    n_labeled, n_unlabeled : int or None
        Rows to have in all, the pilot's included; None if the target is out of reach.
    n_classical : int
        The labels that a labeled-only fit needs for the same target, or buys with the budget.
    reachable : bool
        False when even labeling every row at hand would miss the target.
    width, classical_width : float
        The expected intervals. When out of reach, `width` is that with every row labeled.
    cost, classical_cost : float or None
    """

    term: str
    n_labeled: int | None
    n_unlabeled: int | None
    n_classical: int
    reachable: bool
    width: float
    classical_width: float
    cost: float | None = None
    classical_cost: float | None = None

    def __repr__(self) -> str:
        def outcome(width: float, cost: float | None) -> str:
            return f"width {width:.4g}" + ("" if cost is None else f", cost {cost:,.0f}")

        ours = (
            f"{self.n_labeled:,} labels and {self.n_unlabeled:,} unlabeled rows; "
            f"{outcome(self.width, self.cost)}"
            if self.reachable
            else f"out of reach: labeling every row at hand gives width {self.width:.4g}"
        )
        return (
            f"Plan for {self.term}\n  with predictions:    {ours}\n  without predictions: "
            f"{self.n_classical:,} labels; {outcome(self.classical_width, self.classical_cost)}"
        )


class Costs(NamedTuple):
    """A labeled row costs both. With no price on a row, none is bought beyond those at hand."""

    label: float
    row: float


@dataclass(frozen=True)
class Planner:
    term: str
    variance: float
    explained: float
    df_per_label: float
    n_rows: int
    alpha: float

    @classmethod
    def from_pilot(cls, record: Record, j: int, alpha: float) -> Planner:
        n, n_rows = record.n_labeled, record.n_labeled + record.n_unlabeled
        if not record.converged or record.labeled_only.cov[j, j] <= 0:
            raise OptionError(
                "A plan needs a pilot that converged and has a positive standard error."
            )
        saved = 1 - n / effective_n(record)[j]
        explained = float(np.clip(saved * n_rows / max(record.n_unlabeled, 1), 0, 1 - 1e-9))
        variance = n * record.labeled_only.cov[j, j]
        return cls(
            record.flat_names[j], variance, explained, record.inference.df[j] / n, n_rows, alpha
        )

    def error(self, n: float, n_rows: float) -> float:
        return math.sqrt(self.variance * ((1 - self.explained) / n + self.explained / n_rows))

    def critical(self, n: float) -> float:
        return float(stats.t.isf(self.alpha / 2, max(self.df_per_label * n, 3)))

    def width(self, n: float, n_rows: float) -> float:
        return 2 * self.critical(n) * self.error(n, n_rows)

    def for_target(
        self,
        width: float | None,
        effect: float | None,
        power: float,
        costs: Costs | None,
    ) -> Plan:
        def suffices(n: float, n_rows: float) -> bool:
            if effect is None:
                return self.width(n, n_rows) <= (width or 0)
            return (self.critical(n) + stats.norm.ppf(power)) * self.error(n, n_rows) <= abs(effect)

        alone = _fewest(lambda n: suffices(n, n))
        if costs is not None and costs.row:
            ratio = self._rows_per_label(costs)
            n = _fewest(lambda n: suffices(n, n * ratio))
            return self._plan(n, math.ceil(n * ratio), alone, costs)
        if alone > self.n_rows:
            best = self.width(self.n_rows, self.n_rows)
            return Plan(self.term, None, None, alone, False, best, self.width(alone, alone))
        n = _fewest(lambda n: suffices(n, max(n, self.n_rows)))
        return self._plan(n, self.n_rows, alone, costs)

    def for_budget(self, budget: float, costs: Costs) -> Plan:
        label, row = costs
        ratio = self._rows_per_label(costs) if row else 1.0
        n = int(budget / (label + row * ratio))
        if n < _FEWEST_LABELS:
            raise OptionError(f"A budget of {budget:g} buys only {n} labels, too few to plan with.")
        if not row:
            n = min(n, self.n_rows)
            return self._plan(n, self.n_rows, n, costs)
        n_rows = max(int((budget - n * label) / row), n) if ratio > 1 else n
        return self._plan(n, n_rows, int(budget / (label + row)), costs)

    def _rows_per_label(self, costs: Costs) -> float:
        """The mix with the least variance for its cost."""
        odds = self.explained / (1 - self.explained)
        return max(math.sqrt(odds * costs.label / costs.row), 1.0)

    def _plan(self, n: int, n_rows: int, alone: int, costs: Costs | None) -> Plan:
        n_rows = max(n_rows, n)
        spent = (
            (None, None)
            if costs is None
            else (n * costs.label + n_rows * costs.row, alone * sum(costs))
        )
        widths = self.width(n, n_rows), self.width(alone, alone)
        return Plan(self.term, n, n_rows - n, alone, True, *widths, *spent)


def make_plan(
    record: Record,
    term: str | None,
    targets: dict[str, Any],
    cost_label: Any,
    cost_unlabeled: Any,
    power: float,
    alpha: float,
) -> Plan:
    """`targets` holds the width, effect and budget of `CrossPPIResults.plan`, given or None."""
    names = record.flat_names
    term = names[0] if term is None and len(names) == 1 else term
    if term not in names:
        raise OptionError(f"term must be one of {quoted(names)}.{suggestion(str(term), names)}")
    check_fraction("alpha", alpha)
    check_fraction("power", power)
    targets = {name: value for name, value in targets.items() if value is not None}
    if len(targets) != 1:
        raise OptionError("Give exactly one of width, effect and budget.")
    ((name, value),) = targets.items()
    check_positive(name, abs(value) if name == "effect" and is_number(value) else value)
    if name == "effect" and power <= alpha:
        raise OptionError(f"power={power:g} must be above alpha={alpha:g}.")
    planner = Planner.from_pilot(record, names.index(term), alpha)
    if record.learner is None:
        warn(
            CrossPPIWarning(
                "The pilot was fitted with lam=0, so the plan cannot tell what predictions would "
                "save. Fit it with the default lam."
            )
        )
    if name == "budget":
        return planner.for_budget(value, _costs(cost_label, cost_unlabeled))
    is_priced = cost_label is not None or cost_unlabeled is not None
    costs = _costs(cost_label, cost_unlabeled) if is_priced else None
    return planner.for_target(targets.get("width"), targets.get("effect"), power, costs)


def _costs(label: Any, row: Any) -> Costs:
    check_positive("cost_label", label)
    if row is None or (is_number(row) and row == 0):
        return Costs(label, 0.0)
    check_positive("cost_unlabeled", row)
    return Costs(label, row)


def _fewest(suffices: Callable[[int], bool]) -> int:
    low, high = _FEWEST_LABELS, _MOST_LABELS
    if not suffices(high):
        raise OptionError(f"The target needs over {high:.0e} labels. Check its units.")
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle + 1, high)
    return low
