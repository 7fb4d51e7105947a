"""Do a few labeled rows carry most of the weight, from `weights` and `label_prob` together?"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._typing import Array
from ..design.build import Design
from ..errors import CrossPPIWarning, LabelingWarning
from ..tables import cells

_WORST_DESIGN_EFFECT = 4.0
# Surveys often oversample tenfold, which does no harm while this many labels' worth is left.
_AMPLE_EFFECTIVE_LABELS = 300
_REMOTE = 0.05  # a labeling probability, over the average
_MOST_REMOTE_ROWS = 0.02


def extreme_weights(design: Design) -> Iterator[CrossPPIWarning]:
    sampling, probability = design.reader.keep.sampling, design.probability
    if sampling.weights is None and sampling.label_prob is None:
        return
    weight = design.labeled.weight / probability
    weight, n = weight / weight.mean(), len(weight)
    others = _probe_probabilities(design)
    effect = max(np.mean(weight**2), _expected_design_effect(design, others))
    is_uneven = np.ptp(probability) > 0 or np.nanmin(others, initial=1) < probability.min()
    is_costly = effect > _WORST_DESIGN_EFFECT and n / effect < _AMPLE_EFFECTIVE_LABELS
    if not (is_costly or weight.max() > max(0.1 * n, 10)):
        return
    if is_uneven:
        also = "" if sampling.weights is None else f", times the weights in {sampling.weights!r},"
        lowest = np.nanmin(np.append(probability, others))
        cause = (
            f"The inverse probabilities from {sampling.label_prob!r}{also} are extreme (the "
            f"smallest probability is {lowest:.2g})"
        )
        remedy = "Label more of the unlikely rows, or leave them out of the study."
    else:
        cause = f"The weights in {sampling.weights!r} are extreme"
        remedy = "Label heavy rows with a higher probability (see label_prob), or trim the weights."
        if not design.rows.unlabeled.count:
            remedy = "Collect more rows like the heavy ones, or trim the weights."
    yield LabelingWarning(
        f"{cause}: the {n:,} labels are worth about {n / effect:,.0f} of equal weight, and the "
        f"intervals may be too narrow. {remedy}"
    )


def poor_overlap(design: Design) -> Iterator[CrossPPIWarning]:
    """Estimated probabilities near 0 mark rows for which the labels hardly speak."""
    others, unlabeled = design.probe_probability, design.rows.unlabeled
    if others is None:
        return
    total = len(design.labeled) + unlabeled.count
    remote = _REMOTE * len(design.labeled) / total
    share = unlabeled.probe_expansion @ (others < remote) / total
    if share > _MOST_REMOTE_ROWS:
        yield LabelingWarning(
            f"Labeled and unlabeled rows overlap poorly: {share:.0%} of the rows have an estimated "
            f"labeling probability below {remote:.2g}, a twentieth of the average. For them the "
            "estimates rest on the learner alone. Label some, or leave them out of the study."
        )


def _probe_probabilities(design: Design) -> Array:
    """The labeling probability of each row of the probe, or NaN where it is not known."""
    if design.probe_probability is not None:
        return design.probe_probability
    name, probe = design.reader.keep.sampling.label_prob, design.rows.unlabeled.probe.frame
    if name not in probe or probe.empty:
        is_equal = np.ptp(design.probability) == 0
        return np.full(len(probe), design.probability[0] if is_equal else np.nan)
    return cells.require_numbers(probe[name])


def _expected_design_effect(design: Design, others: Array) -> float:
    """Kish's effect over all rows, mean(p) mean(w^2 / p) / mean(w)^2.

    The intervals that miss are those whose labels happen to lack the heaviest rows, so the
    labeled rows alone would understate it just when it matters.
    """
    unlabeled, known = design.rows.unlabeled, ~np.isnan(others)
    if not known.any():
        return 1.0
    probe_weight = design.reader.keep.sampling.weight(unlabeled.probe.frame)
    if np.median(probe_weight) > design.labeled.weight.max():
        return 1.0  # these rows are totals, as of a map's classes, and none could get a label
    weight = np.append(design.labeled.weight, probe_weight[known])
    probability = np.append(design.probability, others[known])
    share = np.append(np.ones(len(design.labeled)), unlabeled.probe_expansion[known])
    share /= share.sum()
    return float((share @ probability) * (share @ ((weight / (share @ weight)) ** 2 / probability)))
