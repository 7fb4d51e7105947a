"""Does the size of a cluster or stratum predict how densely it was labeled?"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from .._typing import Array
from ..design.build import Design
from ..design.row_filter import RowFilter
from ..errors import CrossPPIWarning, LabelingWarning
from ..tables.blocks import TableRows
from .duplicates import ONE_ROW_AN_ITEM

_FALSE_ALARMS = 0.002  # for clusters, and again for strata
_HARMLESS_SHIFT = 0.5  # standard errors, at which a 95% interval still covers 92%


def size_predicts_labeling(design: Design) -> Iterator[CrossPPIWarning]:
    keep, labeled = design.reader.keep, design.labeled
    sampling = keep.sampling
    names = [name for name in (sampling.strata, sampling.cluster) if name is not None]
    if not (names and design.rows.unlabeled.count):
        return
    blocks = design.rows.tables.blocks([*keep.columns, *sampling.groups])
    counted = blocks.collect(partial(_count_units, keep))
    own = [keys for keys in (labeled.stratum, labeled.cluster) if keys is not None]
    for name, keys, others in zip(names, own, zip(*counted, strict=True), strict=True):
        size = pd.concat([pd.Series(keys).value_counts(), *others]).groupby(level=0).sum()
        unit = size.index.get_indexer(keys)
        if name == sampling.cluster and _only_labeled_repeat(size.to_numpy(), unit):
            yield LabelingWarning(
                f"Only labeled clusters in {name!r} have several rows, so the estimates may be "
                "biased, which clustering does not repair. " + ONE_ROW_AN_ITEM
            )
            continue
        trend = _trend(size.to_numpy(float), unit, 1 / design.probability)
        if not trend:
            continue
        noun, nouns = ("cluster", "clusters") if name == sampling.cluster else ("stratum", "strata")
        advice = (
            f"If each {noun} got a set number of labels, pass that number over its rows as "
            "label_prob=."
            if sampling.label_prob is None or design.columns.labeling
            else f"The probabilities in {sampling.label_prob!r} do not explain this: check them."
        )
        yield LabelingWarning(
            f"The size of the {nouns} in {name!r} predicts labeling: rows of large ones are "
            f"labeled {'more' if trend > 0 else 'less'} often, so the estimates may be biased. "
            + advice
        )


def _count_units(keep: RowFilter, _: int, block: TableRows) -> list[pd.Series]:
    found = keep.sampling.keys(keep.apply(block).frame)
    return [pd.Series(keys).value_counts(sort=False) for keys in found if keys is not None]


def _only_labeled_repeat(size: Array, unit: Array) -> bool:
    """Whether every unlabeled row is a unit of its own, and too many labeled units are not."""
    n_labels = np.bincount(unit, minlength=len(size))
    is_labeled, repeats = n_labels > 0, size > 1
    if (n_labels < size)[repeats].any():
        return False
    return bool(is_labeled.mean() ** repeats.sum() < _FALSE_ALARMS)


def _trend(size: Array, unit: Array, weight: Array) -> int:
    """The sign of the trend of the labeling rate in size; 0 unless it is both clear and large.

    Whether rows or whole units were drawn, a unit's labeled `weight` should be in proportion to
    its size. The test correlates the excess with the rank of the size, across units.
    """
    if np.ptp(size) == 0:
        return 0
    rank, share = stats.rankdata(size), size / size.sum()
    excess = np.bincount(unit, weight, len(size)) / weight.sum() - share
    # Bounded for a set number of labels a unit, so that neither giants nor dwarfs drown the rest.
    damping = 1 / (size + size.mean())
    residual = excess * damping
    centred = rank - np.average(rank, weights=share * damping)
    # The pooled variance guards against a rare size that the labels happen to lack.
    variance = max(residual**2 @ centred**2, np.mean(residual**2) * (centred @ centred))
    score = residual @ centred
    if abs(score) <= stats.t.isf(_FALSE_ALARMS / 2, len(size) - 1) * np.sqrt(variance):
        return 0
    # The worst bias, of an outcome that rises with size and nothing else.
    error = np.linalg.norm(weight) / weight.sum()
    shifts = [abs(excess @ v) / np.sqrt(share @ (v - share @ v) ** 2) for v in (size, rank)]
    return int(np.sign(score)) if max(shifts) > _HARMLESS_SHIFT * error else 0
