"""Finds the columns of a factor's term that fixed effects leave nothing of.

In an event study with unit effects, one period must be the reference; of a trend for each state,
the year effects hold one. As in fixest, the later columns give way.
"""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..errors import CrossPPIWarning, DataWarning, quoted
from ..estimation.panels.collinearity import is_redundant, swept_exactly, triangle_of
from ..estimation.panels.sweep import Sweep
from ..formulas.terms import Terms
from ..tables.groups import number_groups
from .column_roles import Columns
from .panel import kept_frames, with_any_labels
from .rounding import rounding_error
from .split import RowSplit


def find_absorbed_levels(terms: Terms, x: Array, groups: list[Array], rounding: Array) -> Array:
    """Marks them among the formula's columns. A wholly absorbed term stays, to be refused."""
    absorbed = np.zeros(len(terms.names), bool)
    if groups and (of_factors := _columns_of_factors(terms)):
        share = np.full(len(x), 1 / len(x))
        swept = swept_exactly(Sweep(groups, share), x, rounding)
        redundant = is_redundant(triangle_of(swept, share), rounding)
        for own in of_factors:
            absorbed[own] = redundant[own] & ~redundant[own].all()
    return absorbed


def absorbed_levels(
    columns: Columns,
    rows: RowSplit,
    uses_unlabeled: bool,
    notes: list[CrossPPIWarning],
    terms: Terms,
    labeled_x: Array,
    unlabeled_x: Array | None,
) -> Array:
    """Those of a fit, with a warning that names them."""
    effects = columns.parts.effects
    if not (effects and _columns_of_factors(terms)):
        return np.zeros(len(terms.names), bool)
    frames, blocks = kept_frames(rows) if uses_unlabeled else [rows.labeled.frame], [labeled_x]
    if len(frames) > 1 and unlabeled_x is not None:
        blocks.append(unlabeled_x)
    else:
        filled = with_any_labels(frames, columns.imputed_covariates)[1:]
        blocks += [terms.matrix(terms.read(frame), strict=False) for frame in filled]
    groups = [number_groups(frames, names) for names in effects.values()]
    rounding = rounding_error(terms, terms.read(frames[0]), labeled_x)
    absorbed = find_absorbed_levels(terms, np.vstack(blocks), groups, rounding)
    if absorbed.any():
        where = "" if uses_unlabeled else " among the labeled rows"
        notes.append(
            DataWarning(
                f"These columns were dropped, because the fixed effects {quoted(effects)} and the "
                f"other columns leave nothing of them{where}: "
                f"{quoted(np.array(terms.names)[absorbed], 30)}. The other levels of their terms "
                "may be measured from them."
            )
        )
    return absorbed


def _columns_of_factors(terms: Terms) -> list[list[int]]:
    return [
        own
        for term, own in terms.columns_of_terms.items()
        if len(own) > 1 and any(factor.code in terms.levels for factor in terms.side.factors(term))
    ]
