"""What the labeled rows say of the sums of products V'MV that all rows would give with labels.

With F the stand-ins, E = V - F their errors and M the sweep,

    V'MV  =  F'MF  +  (MF)'E  +  E'(MF)  +  E'ME.

The first term needs no label. The others are estimated in two ways, each without bias:

- by rows: each labeled row stands for 1 / pi rows. Every label counts, but any effect that is left
  in the errors is noise.
- by pairs: the labeled rows are swept on their own, with the weights of `Pairs`. No effect is
  left, but a group's only label is lost.

If only the outcome is imputed, E has one column, and the coefficients need nothing of E'ME.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Array
from ...options import CovType
from .pairs import Pairs
from .products import Products
from .sweep import is_nested
from .within import Layout, PanelRows, Within


class LabeledProducts(NamedTuple):
    """Estimates, from the labeled rows, of V'MV, of F'MF, and of their difference.

    `design` gives combinations of what a labeled row's residual is multiplied by.
    """

    observed: Products
    stand_ins: Products
    errors: Products
    design: Callable[[Array], Array]

    def blended(self, other: LabeledProducts, share: float) -> LabeledProducts:
        def blend(own: Any, theirs: Any) -> Any:
            return (1 - share) * own + share * theirs

        def design(columns: Array) -> Array:
            return blend(self.design(columns), other.design(columns))

        return LabeledProducts._make([*map(blend, self[:-1], other[:-1]), design])


@dataclass(frozen=True)
class Corrections:
    """The triangle of `everyone` is that of F + E / pi, whose columns are without bias, though not
    their products. Its rows hold MF, the one array of this size that a fit keeps.

    `stand_ins` is F'MF over all the rows. `kept` is the share of a change in a labeled row's value
    that the sweep leaves in that row.
    """

    everyone: Within
    stand_ins: Products
    by_rows: LabeledProducts
    by_pairs: LabeledProducts
    kept: Array

    @classmethod
    def of(
        cls,
        rows: PanelRows,
        labeled: PanelRows,
        layout: Layout,
        is_imputed: Array,
        probability: Array | float,
        cov_type: CovType,
    ) -> Corrections:
        """`rows` holds the stand-ins, the labeled rows first, and is overwritten.

        `probability` is each label's if the variance is to shrink by 1 - pi, and otherwise 0.
        """
        n, share = len(labeled.share), labeled.share
        errors = labeled.values[:, is_imputed] - rows.values[:n, is_imputed]
        scaled_up = np.zeros((len(rows.share), errors.shape[1]))
        scaled_up[:n] = errors * (share / rows.share[:n])[:, None]
        rows.values[:, is_imputed] += scaled_up
        everyone = Within.of(rows, layout)
        swept, swept_errors = everyone.swept, everyone.sweep(scaled_up)
        swept[:, is_imputed] -= swept_errors
        stand_ins = Products.of(rows.share, swept, swept, 1.0, everyone.inflation(cov_type))

        own_stand_ins = Products.of(share, swept[:n], swept[:n])
        wide = _widened(errors, is_imputed)
        linear = Products.of(share, swept[:n], wide) + Products.of(share, wide, swept[:n])
        if not rows.groups:
            missed = linear + Products.of(share, wide, wide)
            plain = LabeledProducts(
                own_stand_ins + missed, own_stand_ins, missed, labeled.values.dot
            )
            return cls(everyone, stand_ins, plain, plain, np.ones(n))

        pairs = Pairs.of(everyone.sweep.groups[0], rows.share, share)
        kept = (1 - everyone.sweep.share_of_others) * (1 - rows.share[:n] / pairs.whole)
        met, twice = _errors_met(everyone, pairs, share, errors, swept_errors[:n], kept)
        missed = linear + Products.of(share, wide, _widened(met, is_imputed))
        missed += Products.of(share, _widened(twice, is_imputed), wide, in_total=0.0)
        # Without the outcome's stand-in: its group means stay in, as the errors' do.
        unswept = np.zeros_like(errors)
        outcome = labeled.values[:, -1]
        if is_imputed[-1]:
            unswept[:, -1] = outcome - share @ outcome - errors[:, -1] - swept[:n, -1]
        of_means = Products.of(share, swept[:n], _widened(unswept, is_imputed))
        observed = own_stand_ins + missed + of_means
        by_rows = LabeledProducts(
            observed, own_stand_ins, missed, lambda z: swept[:n] @ z + wide @ z
        )
        by_pairs = _by_pairs(everyone, labeled, errors, is_imputed, pairs, probability, cov_type)
        return cls(everyone, stand_ins, by_rows, by_pairs, kept)


def _widened(errors: Array, is_imputed: Array) -> sparse.csr_array:
    """With zeros, which take no room, in the columns that are not imputed."""
    return sparse.csr_array(errors) @ sparse.csr_array(np.eye(len(is_imputed))[is_imputed])


def _errors_met(
    everyone: Within, pairs: Pairs, share: Array, errors: Array, swept_errors: Array, kept: Array
) -> tuple[Array, Array]:
    """In E'ME each error meets itself, its mates' errors, and through other effects everyone's.

    Scaling errors up by 1 / pi and sweeping them would count the first two kinds too often, so the
    sweep gives only the third. The second array is the part that counts twice in the variance.
    """
    sweep, cluster = everyone.sweep, everyone.rows.cluster
    left_by_others = 1 - sweep.share_of_others
    mates = -left_by_others * pairs.sum_over_mates(errors) / share[:, None]
    scaled_up = errors * (share / everyone.rows.share[: len(share)])[:, None]
    demeaned = scaled_up - pairs.sum_over_group(share[:, None] * errors) / pairs.whole[:, None]
    others = swept_errors - left_by_others * demeaned
    for group in sweep.groups[1:]:
        others += kept[:, None] * _overcounted_mates(group, everyone.rows.share, share, errors)
    # A product of two rows' errors varies with both labels, unless one cluster holds the two.
    first, *rest = (is_nested(codes, cluster) for codes in sweep.groups)
    twice = mates * (not first) + others * (not all(rest))
    return kept[:, None] * errors + mates + others, twice


def _overcounted_mates(group: Array, all_share: Array, share: Array, errors: Array) -> Array:
    """The sweep takes a further effect's rows as labeled independently; its `Pairs` know better."""
    pairs = Pairs.of(group, all_share, share)
    if_independent = replace(pairs, root=share).sum_over_mates(errors)
    left = np.maximum(1 - all_share[: len(share)] / pairs.whole, 1e-6)
    return (if_independent - pairs.sum_over_mates(errors)) / (share * left)[:, None]


def _by_pairs(
    everyone: Within,
    labeled: PanelRows,
    errors: Array,
    is_imputed: Array,
    pairs: Pairs,
    probability: Array | float,
    cov_type: CovType,
) -> LabeledProducts:
    share = labeled.share
    within = Within.of(labeled._replace(share=pairs.row_weights), everyone.layout)
    weight = pairs.row_weights / share * _lost_to_other_effects(everyone, within, pairs)
    of_pairs = _finite_pairs(probability, within.sweep.leverage(labeled.cluster))
    inflated = weight * within.inflation(cov_type) * of_pairs
    swept, off = within.swept, _widened(within.sweep(errors), is_imputed)
    adjust = None if is_nested(pairs.group, labeled.cluster) else pairs.with_chance_of_pairs
    of = partial(Products.of, share, in_total=weight, in_variance=inflated, adjust=adjust)
    observed, missed = of(swept, swept), of(swept, off) + of(off, swept) - of(off, off)
    return LabeledProducts(
        observed, observed - missed, missed, lambda z: weight[:, None] * (swept @ z)
    )


def _lost_to_other_effects(everyone: Within, labeled: Within, pairs: Pairs) -> float:
    """By how much more they shrink the labeled rows' variation than that of all the rows.

    Without this factor, pairs of which little is left would look precise.
    """
    left_by_first = len(pairs.group) - pairs.group.max() - 1
    left_by_all = max(labeled.n_free + labeled.x.shape[1], 1)
    return float(max((1 - everyone.sweep.share_of_others) * left_by_first / left_by_all, 1))


def _finite_pairs(probability: Array | float, leverage: Array) -> Array:
    """Where the variance of a row shrinks by 1 - pi, that of a pair shrinks only by 1 - pi^2."""
    return np.sqrt(1 + 2 * probability * leverage)
