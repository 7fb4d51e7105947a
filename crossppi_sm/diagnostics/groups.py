"""Do enough labeled rows, and enough clusters, stand behind each coefficient?"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..design.build import Design
from ..design.clusters import name_of
from ..errors import CrossPPIWarning, SmallSampleWarning, quoted
from ..estimation.equation.scores import sum_by
from ..estimation.estimator import Estimate
from ..formulas.parsing import Expression

_FEW_IN_GROUP = 5
_FEW_EFFECTIVE_UNITS = 2.5


class _Group(NamedTuple):
    """`rows` are places among the labeled rows."""

    name: str
    term: str
    rows: Array


def thin_groups(design: Design, estimate: Estimate) -> Iterator[CrossPPIWarning]:
    clusterings, outcome = _clusterings(design, estimate), design.outcome.values
    small, constant = [], []
    narrow: dict[str, list[_Group]] = {}
    for group in _groups(design):
        counts = {units: len(pd.unique(keys[group.rows])) for units, keys in clusterings.items()}
        if len(group.rows) < _FEW_IN_GROUP:
            small.append(group)
        elif few := [units for units, count in counts.items() if count < _FEW_IN_GROUP]:
            narrow.setdefault(few[0], []).append(group)
        elif estimate.status == "converged" and not np.ptp(outcome[group.rows], axis=0).any():
            constant.append(group)
    remedy = "Add labeled rows of that group, or merge it with another."
    if small:
        yield _warning(
            f"The group {_names(small)} has fewer than {_FEW_IN_GROUP} labels", small, remedy
        )
    for units, groups in narrow.items():
        yield _warning(
            f"The group {_names(groups)} has labels in fewer than {_FEW_IN_GROUP} {units}",
            groups,
            "Only labels in more of its clusters can tell its effect from theirs.",
        )
    if constant and not design.outcome.is_constant:
        yield _warning(f"All labels in the group {_names(constant)} are equal", constant, remedy)
    if small or narrow:
        return
    for units, keys in clusterings.items() or [("rows", None)]:
        if (thin := _effective_units(design, keys) < _FEW_EFFECTIVE_UNITS).any():
            yield SmallSampleWarning(
                f"The coefficient {quoted(pd.Index(design.names)[thin])} rests on one or two "
                f"labeled {units}, whose covariates or weights are extreme, so its interval is "
                f"unreliable. Check those {units}, transform the covariate, or add labeled "
                "ones like them."
            )


def _clusterings(design: Design, estimate: Estimate) -> dict[str, Array]:
    """The labeled rows' clusters in each way that the variance counts, by what to call them."""
    main, crossed = design.labeled.cluster, design.labeled.crossed_cluster
    if main is None:
        return {}
    if crossed is None or not estimate.units.crossed:
        return {"clusters": main}
    ways = zip(design.reader.keep.sampling.ways, (main, crossed), strict=True)
    return {f"clusters of {name_of(way)!r}": keys for way, keys in ways}


def _names(groups: list[_Group]) -> str:
    return quoted(group.name for group in groups)


def _warning(reason: str, groups: list[_Group], remedy: str) -> SmallSampleWarning:
    terms = quoted(dict.fromkeys(group.term for group in groups))
    return SmallSampleWarning(f"{reason}, so the intervals for {terms} are unreliable. {remedy}")


def _groups(design: Design) -> Iterator[_Group]:
    """Each term's cells, reference cells included, and the rows off a column's usual value."""
    matrix, seen = design.reader.matrix, set()
    place = np.cumsum(matrix.kept) - 1
    for term, columns in matrix.terms.columns_of_terms.items():
        factors = matrix.terms.side.factors(term)
        label = matrix.terms.side.display(":".join(factor.code for factor in factors))
        found = list(_cells(design, factors))
        for j in place[[j for j in columns if matrix.kept[j]]]:
            column = design.labeled_matrix[:, j]
            usual = np.median(column)
            # A rare value of a number is a group too, where its rows alone set the slope.
            if 0 < len(rows := np.flatnonzero(column != usual)) < len(column) / 2:
                found.append((f"{design.names[j]} != {usual:g}", rows))
        for name, rows in found:
            if (key := hash(rows.tobytes())) not in seen:
                seen.add(key)
                yield _Group(name, label, rows)


def _cells(design: Design, factors: list[Expression]) -> Iterator[tuple[str, Array]]:
    """The labeled rows in each combination of a term's factors and two-valued numbers."""
    terms, levels = design.reader.matrix.terms, {}
    for factor in factors:
        if factor.label in terms.whole_column:
            continue
        value = terms.value(factor, design.labeled.covariates)
        if value.is_factor:
            levels[factor.label] = value.array
        elif value.array.shape[1] == 1 and len(pd.unique(column := value.array[:, 0])) == 2:
            levels[factor.label] = column.astype(bool) if value.is_flag else column
    if not levels:
        return
    cells = pd.DataFrame(levels).groupby(list(levels), sort=False).indices
    for cell, rows in cells.items() if len(cells) > 1 else ():
        values = cell if len(levels) > 1 else (cell,)
        shown = [f"{v:g}" if isinstance(v, float) else v for v in values]
        yield ":".join(f"{name}[{v}]" for name, v in zip(levels, shown, strict=True)), rows


def _effective_units(design: Design, cluster: Array | None) -> Array:
    """For each coefficient, the number of equal units that would share its variance as ours do.

    A least-squares coefficient is sum_i l_i y_i. With g the sum of l_i^2 over a unit's rows,
    the number is (sum g)^2 / sum g^2.
    """
    labeled = design.labeled
    weighted = labeled.x * (labeled.weight / design.probability)[:, None]
    weighted /= np.abs(weighted).max()
    bread = np.linalg.pinv(labeled.x.T @ weighted, hermitian=True) @ design.reader.matrix.basis.T
    shares = (weighted @ (bread / np.abs(bread).max(axis=0))) ** 2
    if cluster is not None:
        unit, keys = pd.factorize(cluster)
        shares = sum_by(unit, shares, len(keys))
    return shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0)
