"""A total or a finite population counts the rows given. Are they all there, and there once?"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..design.build import Design
from ..errors import CrossPPIWarning, DataWarning, LabelingWarning
from .duplicates import shared_columns

_NEARLY_ALL = 0.9
_COUNTS = "A total or a finite population counts the rows that you give"


def miscounted_rows(design: Design) -> Iterator[CrossPPIWarning]:
    name = design.columns.sampling.label_prob
    if name is not None and not design.rows.unlabeled.count and design.probability.min() < 1:
        yield LabelingWarning(
            f"Every row has a label, yet {name!r} says that other rows got none. {_COUNTS}, so "
            "add those rows. If these are a sample of a population, give the rows that each "
            "stands for as weights, and no label_prob."
        )
    extra = design.rows.tables.extra
    if isinstance(extra, pd.DataFrame) and _holds_again(extra, design.rows.labeled.frame):
        yield DataWarning(
            f"The labeled rows seem to be in `unlabeled` too. {_COUNTS}, so it counts them "
            "twice. Pass only the other rows there."
        )


def _holds_again(unlabeled: pd.DataFrame, labeled: pd.DataFrame) -> bool:
    """Only where most rows differ, since rows of a few factors match by nature."""
    n, pattern = len(labeled), np.zeros(len(labeled) + len(unlabeled), int)
    for pair in shared_columns(labeled, unlabeled, slice(None)):
        try:
            codes = pd.factorize(pd.concat(pair))[0] + 1
        except (TypeError, NotImplementedError):  # cells that hold lists
            continue
        pattern = pd.factorize(pattern * (codes.max() + 1) + codes)[0]
        if np.isin(pattern[:n], pattern[n:]).mean() < _NEARLY_ALL:
            return False
    return len(pd.unique(pattern[n:])) > max(len(unlabeled) / 2, 1)
