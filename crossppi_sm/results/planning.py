"""How many labels to buy, judged from a pilot fit.

With n labels among T independent rows, a tuned estimate has variance

    s2 * ((1 - r2) / n + r2 / T)

where s2 / n is the labeled-only variance and r2 the share of it that the predictions explain.
The pilot supplies both. With clusters, see `ClusteredPlanner`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..errors import CrossPPIWarning, OptionError, quoted, suggestion, warn
from ..options import check_fraction, check_positive, is_number
from .cluster_spread import ClusterSpread
from .record import Record

_FEWEST_LABELS = 10
_MOST_LABELS = 10**15
# Labels that show no error may hide three. Each costs 1 / (p (1 - p)) of the variance of a
# yes-or-no label, whose variance is taken as this unless the estimate is a proportion.
_UNSEEN_ERRORS, _USUAL_VARIANCE = 3, 0.2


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


class Precision(NamedTuple):
    variance: float
    df: float


@dataclass(frozen=True)
class Planner:
    """Scales the pilot's precision, with predictions (`ours`) and without them (`alone`).

    With fewer labels than the pilot's, the share 1 - r2 is at least `unseen` / n.
    """

    term: str
    ours: Precision
    alone: Precision
    n_labeled: int
    n_rows: int
    unseen: float
    alpha: float

    @property
    def explained(self) -> float:
        saved = 1 - self.ours.variance / self.alone.variance
        n_unlabeled = max(self.n_rows - self.n_labeled, 1)
        return float(np.clip(saved * self.n_rows / n_unlabeled, 0, 1 - 1e-9))

    def with_predictions(self, n: float, n_rows: float) -> Precision:
        r2, s2 = self.explained, self.n_labeled * self.alone.variance
        r2 = min(r2, max(1 - min(self.unseen, (1 - r2) * self.n_labeled) / n, 0))
        return Precision(s2 * ((1 - r2) / n + r2 / n_rows), self.ours.df * n / self.n_labeled)

    def without_predictions(self, n: float) -> Precision:
        growth = n / self.n_labeled
        return Precision(self.alone.variance / growth, self.alone.df * growth)

    def width(self, precision: Precision) -> float:
        return 2 * self._critical(precision) * math.sqrt(precision.variance)

    def _critical(self, precision: Precision) -> float:
        return float(stats.t.isf(self.alpha / 2, max(precision.df, 1)))

    def for_target(
        self,
        width: float | None,
        effect: float | None,
        power: float,
        costs: Costs | None,
    ) -> Plan:
        def suffices(precision: Precision) -> bool:
            if effect is None:
                return self.width(precision) <= (width or 0)
            errors = self._critical(precision) + stats.norm.ppf(power)
            return errors * math.sqrt(precision.variance) <= abs(effect)

        alone = _fewest(lambda n: suffices(self.without_predictions(n)))
        if costs is not None and costs.row:
            ratio = self._rows_per_label(costs)
            n = _fewest(lambda n: suffices(self.with_predictions(n, n * ratio)))
            return self._plan(n, math.ceil(n * ratio), alone, costs)
        best = self.with_predictions(self.n_rows, self.n_rows)
        if not suffices(best):
            widths = self.width(best), self.width(self.without_predictions(alone))
            return Plan(self.term, None, None, alone, False, *widths)
        n = _fewest(lambda n: n >= self.n_rows or suffices(self.with_predictions(n, self.n_rows)))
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
        ours, theirs = self.with_predictions(n, n_rows), self.without_predictions(alone)
        widths = self.width(ours), self.width(theirs)
        return Plan(self.term, n, n_rows - n, alone, True, *widths, *spent)


@dataclass(frozen=True)
class ClusteredPlanner(Planner):
    """Labels the rows at hand: first more clusters as the pilot did, then more rows in each.

    With n labels in g of the G clusters, the variance is

        V  +  W (1/n - 1/T)  +  B (1/g - 1/G)

    V is what is left with every row labeled, which only more clusters can shrink. W and B are
    the variances within and between clusters: of the predictions' errors, or of the labels.
    """

    n_clusters: int
    spread: ClusterSpread

    def with_predictions(self, n: float, n_rows: float) -> Precision:
        if n < self.n_labeled:  # a share of the pilot's clusters
            return super().with_predictions(n, n_rows)
        variance = min(self.ours.variance, self.alone.variance)
        return self._scaled(Precision(variance, self.ours.df), self.spread.errors_within, n)

    def without_predictions(self, n: float) -> Precision:
        if n < self.n_labeled:
            return super().without_predictions(n)
        return self._scaled(self.alone, self.spread.labels_within, n)

    def _scaled(self, pilot: Precision, within: float, n: float) -> Precision:
        removable = self._removable(self.spread.labels_within, self.n_labeled)
        whole = min(self.alone.variance * (1 - removable), pilot.variance)
        df = pilot.df * min(n / self.n_labeled, self.n_clusters / self.spread.n_labeled_clusters)
        if n >= self.n_rows:  # more clusters like these, fully labeled
            return Precision(whole * self.n_rows / n, df * n / self.n_rows)
        left = self._removable(within, n) / (self._removable(within, self.n_labeled) or 1.0)
        return Precision(whole + (pilot.variance - whole) * left, df)

    def _removable(self, within: float, n: float) -> float:
        """W (1/n - 1/T) + B (1/g - 1/G), where W/n + B/g is 1 in the pilot."""
        first, all_clusters = self.spread.n_labeled_clusters, self.n_clusters
        g = min(first * n / self.n_labeled, all_clusters)
        rows = self.n_labeled * (1 / n - 1 / self.n_rows)
        return within * rows + (1 - within) * first * (1 / g - 1 / all_clusters)


@dataclass(frozen=True)
class FinitePlanner(Planner):
    """For the very rows at hand, every variance is in proportion to 1/n - 1/T."""

    def with_predictions(self, n: float, n_rows: float) -> Precision:
        left = min(self.ours.variance / self.alone.variance, 1)
        left = min(max(left, min(self.unseen, left * self.n_labeled) / n), 1)
        variance = left * self.without_predictions(n).variance
        return Precision(variance, self.ours.df * n / self.n_labeled)

    def without_predictions(self, n: float) -> Precision:
        share = max(1 / n - 1 / self.n_rows, 0) / (1 / self.n_labeled - 1 / self.n_rows)
        return Precision(self.alone.variance * share, self.alone.df * n / self.n_labeled)


def _planner(record: Record, j: int, alpha: float, buys_rows: bool) -> Planner:
    ours, alone = (
        Precision(float(part.cov[j, j]), float(part.df[j]))
        for part in (record.inference, record.labeled_only)
    )
    if record.population == "finite" and (buys_rows or not record.n_unlabeled):
        raise OptionError(
            'With population="finite" the rows at hand are the target, so a plan can only label '
            "more of them: it needs unlabeled rows, and takes no cost_unlabeled."
        )
    if not (record.converged and alone.variance > 0):
        raise OptionError("A plan needs a pilot that converged and has a positive standard error.")
    ours = ours if max(record.lam) > 0 else alone
    n, is_proportion = record.n_labeled, record.inference.trials is not None
    unseen = _UNSEEN_ERRORS / (n * alone.variance if is_proportion else _USUAL_VARIANCE)
    pilot = record.flat_names[j], ours, alone, n, n + record.n_unlabeled, unseen, alpha
    if record.population == "finite":
        return FinitePlanner(*pilot)
    if record.two_way_clusters:
        raise OptionError(
            "plan cannot serve two-way clusters, whose variance falls only in part with more "
            "labels. Use backtest with several values of n_labeled, and replace=False or a "
            "function that draws the data."
        )
    if record.n_clusters is None or buys_rows:  # bought rows come in new clusters
        return Planner(*pilot)
    if not record.cluster_spread:
        warn(
            CrossPPIWarning(
                "This fit does not record how its variance divides between clusters, so the plan "
                "holds only if the new labels go to clusters that have none yet."
            )
        )
        return Planner(*pilot)
    return ClusteredPlanner(*pilot, record.n_clusters, record.cluster_spread[j])


def make_plan(
    record: Record,
    term: str | None,
    targets: dict[str, float | None],
    cost_label: float | None,
    cost_unlabeled: float | None,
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
    given = {name: value for name, value in targets.items() if value is not None}
    if len(given) != 1:
        raise OptionError("Give exactly one of width, effect and budget.")
    ((name, value),) = given.items()
    check_positive(name, abs(value) if name == "effect" and is_number(value) else value)
    if name == "effect" and power <= alpha:
        raise OptionError(f"power={power:g} must be above alpha={alpha:g}.")
    is_priced = name == "budget" or cost_label is not None or cost_unlabeled is not None
    costs = _costs(cost_label, cost_unlabeled) if is_priced else None
    planner = _planner(record, names.index(term), alpha, bool(costs and costs.row))
    if record.learner is None:
        warn(
            CrossPPIWarning(
                "The pilot was fitted with lam=0, so the plan cannot tell what predictions would "
                "save. Fit it with the default lam."
            )
        )
    if costs is not None and name == "budget":
        return planner.for_budget(value, costs)
    return planner.for_target(targets.get("width"), targets.get("effect"), power, costs)


def _costs(label: float | None, row: float | None) -> Costs:
    check_positive("cost_label", label)
    assert label is not None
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
