"""The columns in which labeled and unlabeled rows are compared."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..design.build import Design
from ..predictors.inputs import Predictors
from ..predictors.numeric_table import Constant, Predictor, Unusable, infer_predictor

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
    tidied = list(_tidied_predictions(design))
    yield from tidied
    raw = [name for name in design.columns.predictions if all(c.name != name for c in tidied)]
    raw = [n for n in raw if not any(_is_infinite(rows.frame[n]) for rows in (labeled, probe))]
    for name in filter(None, [*reader.keep.required, *raw, strata, weights]):
        found[name] = found.get(name) or infer_predictor(labeled.frame[name], name == strata, True)
    found |= {constant.predictor.name: constant for constant in predictors.constants}
    for name, verdict in list(found.items())[:_MOST_COLUMNS]:
        predictor = verdict.predictor if isinstance(verdict, Constant) else verdict
        if not (isinstance(predictor, Predictor) and name in probe.frame):
            continue
        for aspect, values in predictor.aspects(labeled.frame[name], probe.frame[name]):
            own, others = np.split(values, [len(labeled.frame)])
            if predictor.levels is not None:
                own = _with_unseen(own, others, len(predictor.levels))
            # A value that all labeled rows have, and no others, only marks them: is_labeled, say.
            if predictor is verdict or pd.Series(others).isin(own[:1]).any():
                yield ComparedColumn(aspect, np.append(own, others), predictor.levels is not None)

    array = predictors.array
    if isinstance(array, np.ndarray) and array.dtype.kind in "biuf" and probe.positions is not None:
        rows, shape = np.append(labeled.positions, probe.positions), array.shape[1:]  # type: ignore[arg-type]
        for flat in np.unique(np.linspace(0, np.prod(shape) - 1, 30).astype(int)):
            place = tuple(map(int, np.unravel_index(flat, shape))) if shape else ()
            name = f"predictors[{', '.join([':', *map(str, place)])}]"
            yield ComparedColumn(name, array[(rows, *place)].astype(float), False)


def _is_infinite(column: pd.Series) -> bool:
    """Log odds may be, and then go unread under lam=0."""
    return bool(column.astype(object).isin([np.inf, -np.inf]).any())


def _tidied_predictions(design: Design) -> Iterator[ComparedColumn]:
    """Untidy ready-made predictions as they were read, if most of them could be."""
    frames = design.rows.labeled.frame, design.rows.unlabeled.probe.frame
    for given in (given for given in design.reader.predictions if not given.report.is_tidy):
        values, names = np.vstack([given.reader(f).values for f in frames]), given.reader.names
        is_read = ~np.isnan(values[:, 0])
        if is_read.mean() < 0.5:
            continue
        if len(names) == values.shape[1]:
            yield from (ComparedColumn(n, v, False) for n, v in zip(names, values.T, strict=True))
        else:
            yield ComparedColumn(names[0], np.where(is_read, values.argmax(axis=1), np.nan), True)


def _with_unseen(own: Array, others: Array, unseen: int) -> Array:
    """By chance, as many unlabeled rows have an unseen level as labeled ones have a lone level."""
    is_lone = ~pd.Series(own).duplicated(keep=False).to_numpy()
    wanted = np.mean(others == unseen) * len(own)
    return np.where(is_lone & (np.cumsum(is_lone) <= wanted), unseen, own)
