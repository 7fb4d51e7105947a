"""The columns in which labeled and unlabeled rows are compared."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..design.build import Design
from ..predictors.columns import Constant, Predictor, Unusable, infer_predictor
from ..predictors.inputs import Predictors

_MOST_COLUMNS = 200


class ComparedColumn(NamedTuple):
    """`values` holds the labeled rows' numbers or level codes, followed by the probe's."""

    name: str
    values: Array
    is_factor: bool


def compared_columns(design: Design) -> Iterator[ComparedColumn]:
    """Each column that the fit used, and that both samples have."""
    labeled, probe, reader = design.rows.labeled, design.rows.unlabeled.probe, design.reader
    predictors = reader.predictors or Predictors([], {})
    found: dict[str, Predictor | Unusable] = {f.name: f for f in predictors.by_column}
    strata, weights = reader.keep.sampling.strata, reader.keep.sampling.weights
    for name in filter(None, [*reader.keep.required, *design.columns.predictions, strata, weights]):
        found[name] = found.get(name) or infer_predictor(labeled.frame[name], name == strata, True)
    found |= {constant.predictor.name: constant for constant in predictors.constants}
    for name, verdict in list(found.items())[:_MOST_COLUMNS]:
        predictor = verdict.predictor if isinstance(verdict, Constant) else verdict
        if not (isinstance(predictor, Predictor) and name in probe.frame):
            continue
        own, others = (predictor.read(block.frame[name], {}) for block in (labeled, probe))
        if predictor.levels is not None:
            own = _with_unseen(own, others, len(predictor.levels))
        # A value that all labeled rows have and no others merely marks them, as is_labeled does.
        if predictor is verdict or pd.Series(others).isin(own[:1]).any():
            yield ComparedColumn(name, np.append(own, others), predictor.levels is not None)

    array = predictors.array
    if isinstance(array, np.ndarray) and array.dtype.kind in "biuf" and probe.positions is not None:
        rows, shape = np.append(labeled.positions, probe.positions), array.shape[1:]  # type: ignore[arg-type]
        for flat in np.unique(np.linspace(0, np.prod(shape) - 1, 30).astype(int)):
            place = tuple(map(int, np.unravel_index(flat, shape))) if shape else ()
            name = f"predictors[{', '.join([':', *map(str, place)])}]"
            yield ComparedColumn(name, array[(rows, *place)].astype(float), False)


def _with_unseen(own: Array, others: Array, unseen: int) -> Array:
    """By chance, as many unlabeled rows have an unseen level as labeled ones have a lone level."""
    is_lone = ~pd.Series(own).duplicated(keep=False).to_numpy()
    wanted = np.mean(others == unseen) * len(own)
    return np.where(is_lone & (np.cumsum(is_lone) <= wanted), unseen, own)
