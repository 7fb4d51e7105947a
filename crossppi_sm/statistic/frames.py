"""The frames that the function meets: the user's own, with labels or with stand-ins."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from .._typing import Array
from ..design.split import RowSplit
from ..estimation.equation.sample import Sample
from ..imputation.impute import Imputation
from ..tables import cells
from ..tables.blocks import TableRows, user_order
from .function import WeightedRows
from .stand_in_labels import stand_in_rules

_PROBED_ROWS = 2_000


@dataclass(frozen=True)
class AllRows:
    """The rows that count, in the user's order; and the values of those that are labeled.

    They are a survey's domain if other rows have a weight of 0.
    """

    frame: pd.DataFrame
    weight: Array
    is_labeled: Array
    labels: dict[str, pd.Series]
    is_domain: bool

    @classmethod
    def of(cls, data: pd.DataFrame, rows: RowSplit, dtypes: Mapping[str, object]) -> AllRows:
        """`data` is as the user gave it, and `dtypes` has an entry for each labeled column."""
        tables = rows.tables
        sources = [(data, TableRows(tables.data, np.arange(len(data))))]
        if isinstance(tables.extra, pd.DataFrame):  # any other kind was refused
            sources.append((tables.extra.filter(items=data.columns), TableRows(tables.extra)))
        frames, weights = [], []
        for shown, read in sources:
            stays = rows.keep.stays(read)
            frames.append(shown if stays.all() else shown.iloc[stays])
            weights.append(rows.keep.sampling.weight(read.frame)[stays])
        frame = frames[0] if len(frames) == 1 else _stacked(*frames)
        is_labeled = np.append(rows.is_labeled, np.zeros(len(frame) - len(rows.is_labeled), bool))
        labeled = rows.labeled.frame
        labels = {name: _unboxed(labeled[name].astype(dtype)) for name, dtype in dtypes.items()}
        is_domain = rows.keep.sampling.weights is not None and rows.n_dropped > 0
        return cls(frame, np.concatenate(weights), is_labeled, labels, is_domain)

    def in_order(self, labeled: Array, unlabeled: list[Array]) -> Array:
        """One array for all rows, from the blocks in which a sample holds them."""
        return np.concatenate([labeled, *unlabeled])[user_order(self.is_labeled, len(self.frame))]

    def labeled(self, probability: Array | float) -> WeightedRows:
        """Weighted so that they stand for all the rows."""
        labels = {name: column.array for name, column in self.labels.items()}
        weight = self.weight[self.is_labeled] / probability
        frame = _with_columns(self.frame.iloc[self.is_labeled], labels).copy()
        for j in np.flatnonzero(frame.dtypes == np.dtype(object)):  # some are filled only here
            frame.isetitem(j, _unboxed(frame.iloc[:, j]))
        return WeightedRows(frame, weight * (self.weight.sum() / weight.sum()))

    def with_labels_of(self, places: Array, sources: Array) -> pd.DataFrame:
        """The rows at `places`, with the labels of the labeled rows at `sources`."""
        labels = {name: column.array.take(sources) for name, column in self.labels.items()}
        return _with_columns(self.frame.take(places), labels)

    def filled_only_with_labels(self) -> list[str]:
        """Were the function to use such a column, it would pass for one that all rows have."""
        others = np.flatnonzero(~self.is_labeled)
        probe = self.frame.take(others[:: max(len(others) // _PROBED_ROWS, 1)])
        labeled, names = self.frame.iloc[self.is_labeled], []
        for j, name in enumerate(self.frame.columns):
            own, elsewhere = (cells.is_present(rows.iloc[:, j]).mean() for rows in (labeled, probe))
            if name not in self.labels and own > 0.5 and elsewhere < 0.05:
                names.append(name)
        return names


def _unboxed(column: pd.Series) -> pd.Series:
    """Gaps make pandas hold True and False as objects, of which ~ gives -2 and -1."""
    inferred = column.infer_objects()
    return inferred if inferred.dtype.kind in "biuf" else column


def _stacked(data: pd.DataFrame, extra: pd.DataFrame) -> pd.DataFrame:
    frame = pd.concat([data, extra])
    were_categories = [name for name, dtype in data.dtypes.items() if dtype == "category"]
    frame = frame.astype(dict.fromkeys(were_categories, "category"))
    return (
        frame if frame.index.is_unique or any(frame.index.names) else frame.reset_index(drop=True)
    )


@dataclass(frozen=True)
class StandInFrames:
    """The labeled rows and all rows with stand-ins; and all rows at face value, if that differs.

    The columns in `blanked` are empty in all three.
    """

    labeled: WeightedRows
    everyone: WeightedRows
    trusted: WeightedRows | None
    blanked: list[str]
    all_vary: bool

    @classmethod
    def of(
        cls, rows: AllRows, imputations: Mapping[str, Imputation], labeled_weight: Array
    ) -> StandInFrames:
        stand_ins, at_face_value = {}, {}
        for name, imputation in imputations.items():
            predicted = _predictions(imputation.sample, rows)
            rule, naive_rule = stand_in_rules(
                rows.labels[name], imputation.targets.columns[0], predicted[rows.is_labeled]
            )
            stand_ins[name] = rule(predicted)
            at_face_value[name] = naive_rule(_predictions(imputation.trusted(), rows))
        blanked, nowhere = rows.filled_only_with_labels(), np.zeros(len(rows.frame), bool)
        frame = _with_columns(rows.frame, {n: rows.frame[n].where(nowhere).array for n in blanked})
        everyone, trusted = (_with_columns(frame, new) for new in (stand_ins, at_face_value))
        labeled = everyone.iloc[rows.is_labeled].copy()
        differs = not all(stand_ins[name].equals(at_face_value[name]) for name in stand_ins)
        return cls(
            WeightedRows(labeled, labeled_weight),
            WeightedRows(everyone, rows.weight),
            WeightedRows(trusted, rows.weight) if differs else None,
            blanked,
            all(labeled[name].nunique() > 1 for name in stand_ins),
        )


def _predictions(sample: Sample, rows: AllRows) -> Array:
    others = sample.unlabeled.map(lambda block: block.draws.mean(axis=0))
    return rows.in_order(sample.labeled.rows.draws.mean(axis=0), others)


def _with_columns(frame: pd.DataFrame, columns: Mapping[str, ExtensionArray]) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for name, values in columns.items():
        # With its dtype named, since pandas would take a column of objects for text.
        dtype = values.dtype.numpy_dtype if type(values) is pd.arrays.NumpyExtensionArray else None
        frame[name] = pd.Series(values, frame.index, dtype)
    return frame
