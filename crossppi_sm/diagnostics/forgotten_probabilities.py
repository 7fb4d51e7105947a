"""After `choose_labels`: was the fit told the labeling probabilities, and did the labels come?"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandas.api import types
from scipy import special

from .._typing import Array
from ..design.build import Design
from ..errors import CrossPPIWarning, LabelingWarning
from ..tables import cells

# Under random labels, a likelihood ratio exceeds k with probability at most 1 / k.
_LOG_LIKELIHOOD_RATIO = np.log(1e6)
_MOST_COLUMNS = 200
_SHORTFALL = 4.0  # standard errors
_BIASED = "so the estimates are biased and the intervals wrong"


def forgotten_probabilities(design: Design) -> Iterator[CrossPPIWarning]:
    """Goes by the columns that `choose_labels` returns, so it needs no power to speak up."""
    if design.columns.sampling.label_prob is not None:
        yield from _missing_labels(design)
        return
    data, labeled = design.rows.tables.data, design.rows.labeled.frame
    is_labeled = ~design.rows.tables.is_unlabeled
    columns = design.columns
    # A classifier's probability of its label is easily called label_prob too.
    in_use = [*columns.labels, *columns.predictions, *getattr(columns.predictors, "named", ())]
    is_free = ~data.columns.duplicated(keep=False) & ~data.columns.isin(in_use)
    names = list(data.columns[is_free])
    if "label_prob" in names and _are_unequal_probabilities(labeled["label_prob"]):
        yield _unused("label_prob")
        return
    floats = [name for name in names if types.is_float_dtype(data[name].dtype)]
    for name in floats[-_MOST_COLUMNS:]:
        if _are_unequal_probabilities(labeled[name]) and _explains(data[name], is_labeled):
            yield _unused(name)
            return
    if "chosen" in names and "label_prob" not in names and _marks(data["chosen"], is_labeled):
        yield LabelingWarning(
            "The column 'chosen' marks labeled rows, but the fit takes all rows as equally likely "
            f"to be labeled. If choose_labels picked them, they were not, {_BIASED}: store its "
            'label_prob column too, and pass label_prob="label_prob".'
        )


def _missing_labels(design: Design) -> Iterator[CrossPPIWarning]:
    """The labeled rows' inverse probabilities should add up to the number of rows.

    Only a column of `choose_labels` is held to this, since others may be right up to a factor.
    """
    tables, name, p = design.rows.tables, design.columns.sampling.label_prob, design.probability
    is_ours = name == "label_prob" or ("chosen" in tables.data and design.columns.labeling is None)
    others = design.rows.unlabeled
    is_one_table = tables.n_own == others.count + others.n_dropped
    if not (is_ours and is_one_table) or np.ptp(p) == 0:
        return
    n_rows, represented = len(design.rows.is_labeled), np.sum(1 / p)
    # Scaled up, since a sample that falls short also understates its own spread.
    variance = np.sum((1 - p) / p**2) * n_rows / represented
    if n_rows - represented > _SHORTFALL * np.sqrt(variance):
        yield LabelingWarning(
            f"By the probabilities in {name!r}, the {len(p):,} labels stand for only "
            f"{represented / n_rows:.0%} of the rows. If some chosen rows never got their label, "
            "the estimates may be biased: store before + share * (label_prob - before), where "
            "`before` is the probability before that wave and `share` of its labels came."
        )


def _unused(name: str) -> LabelingWarning:
    return LabelingWarning(
        f"The column {name!r} seems to hold labeling probabilities, but the model was not given "
        f"it. If the labels were drawn with them, as choose_labels does, they are not a simple "
        f"random sample, {_BIASED}: pass label_prob={name!r}. If not, drop the column."
    )


def _are_unequal_probabilities(column: pd.Series) -> bool:
    if cells.kind_of(column) != "number":
        return False
    values = pd.to_numeric(column, errors="coerce").dropna().to_numpy(float)
    return bool(len(values) and 0 < values.min() < values.max() <= 1)


def _explains(column: pd.Series, is_labeled: Array) -> bool:
    """Whether these probabilities account for who is labeled far better than equal ones."""
    p = column.to_numpy(float, na_value=np.nan)
    known = (p > 0) & (p <= 1)
    p, is_labeled = np.minimum(p[known], 1 - 1e-3), is_labeled[known]

    def log_likelihood(p: Array | float) -> float:
        return float(np.sum(special.xlogy(is_labeled, p) + special.xlog1py(~is_labeled, -p)))

    return log_likelihood(p) - log_likelihood(is_labeled.mean()) > _LOG_LIKELIHOOD_RATIO


def _marks(column: pd.Series, is_labeled: Array) -> bool:
    if not types.is_bool_dtype(column.dtype) or is_labeled.all():
        return False
    chosen = column.to_numpy(bool, na_value=False)
    return bool(
        chosen.sum() >= 10 and chosen[~is_labeled].mean() < 0.05 * chosen[is_labeled].mean()
    )
