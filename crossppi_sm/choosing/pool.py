"""The rows to choose from: those of the data that a fit would keep."""

from __future__ import annotations

import difflib
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._typing import Array
from ..design.column_roles import Columns
from ..design.row_filter import RowFilter
from ..errors import DataError, OptionError
from ..formulas.parsing import split_formula
from ..pipeline import Specification
from ..predictors.selection import is_array
from ..tables import cells
from ..tables.blocks import TableRows
from ..tables.frames import complete_rows, missing_column, take_rows
from .pool_design import PoolDesign

# A name between backticks, or a bare one that is neither called nor an argument's keyword.
_NAME = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|(?<![\w.])([^\W\d][\w.]*+)(?!\s*(?:\(|=(?!=)))""")
_WORDS = {"True", "False", "None", "and", "or", "not", "if", "else", "in", "is"}


@dataclass(frozen=True)
class Pool:
    """`frame` holds the rows of `data` that a fit would keep, and `model` goes with it."""

    model: Specification
    columns: Columns
    data: pd.DataFrame
    frame: pd.DataFrame
    is_kept: Array
    is_labeled: Array
    weight: Array
    offset: Array | None
    stratum: Array | None
    cluster: Array | None
    crossed_cluster: Array | None
    design: PoolDesign

    @classmethod
    def of(cls, model: Specification, data: pd.DataFrame) -> Pool:
        options = model.options
        data = _with_label_columns(model, model.with_grouping_columns(data))
        if options.label_prob is not None and options.label_prob not in data:
            if "~" in options.label_prob:
                raise OptionError(
                    "choose_labels builds on known labeling probabilities, not on the estimates "
                    f"of label_prob={options.label_prob!r}. Put each row's probability so far in "
                    "a column, such as the fitted values of a logit of being labeled, and name "
                    "that column in label_prob."
                )
            # A model made for every wave names the column before the first wave has filled it.
            first_wave = model.with_options(label_prob=None)
            if not complete_rows(data, columns_of(first_wave, data).labels).any():
                return cls.of(first_wave, data)
        columns = columns_of(model, data)
        sampling, has_array = columns.sampling, is_array(options.predictors)
        required = [*columns.observed, *sampling.offset_columns]
        keep = RowFilter(
            required, sampling, None if has_array else columns.telling(data.columns), None
        )
        is_kept = keep.stays(TableRows(data, np.arange(len(data))))
        if not is_kept.any():
            raise DataError(
                f"None of the {len(data):,} rows of data has every covariate and a positive "
                "weight, so there is nothing to choose from."
            )
        frame = data if is_kept.all() else data.iloc[is_kept]
        if not is_kept.all():
            model = for_rows(model, np.flatnonzero(is_kept))
        (stratum, cluster), weight = sampling.keys(frame), sampling.weight(frame)
        weight = weight / weight.sum()
        return cls(
            model=model,
            columns=columns,
            data=data,
            frame=frame,
            is_kept=is_kept,
            is_labeled=complete_rows(frame, columns.labels),
            weight=weight,
            offset=sampling.total_offset(frame),
            stratum=stratum,
            cluster=cluster,
            crossed_cluster=sampling.crossed_keys(frame),
            design=PoolDesign.of(columns, frame, model.groups or (), weight),
        )

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def n_labeled(self) -> int:
        return int(self.is_labeled.sum())

    def earlier_probability(self) -> Array:
        """The labeling probability so far of each row of `data`, kept or not."""
        data, name = self.data, self.columns.sampling.label_prob
        if name is None or not self.n_labeled:
            return np.full(len(data), self.n_labeled / len(self))
        given = cells.require_numbers(data[name])
        if missing := int(np.isnan(given[self.is_kept]).sum()):
            raise DataError(
                f"The label_prob column {name!r} is missing in {missing:,} rows. Every row needs "
                "its probability so far, labeled or not: 0 if no earlier wave could choose it."
            )
        self.columns.sampling.probability(self.frame[[name]].iloc[self.is_labeled])
        if (outside := given[(given < 0) | (given > 1)]).size:
            raise DataError(
                f"A labeling probability must be from 0 to 1, but column {name!r} holds "
                f"{outside[0]:g}."
            )
        return np.nan_to_num(given)


def columns_of(model: Specification, data: pd.DataFrame) -> Columns:
    return Columns.of(model.formula_for(data), data, model.options)


def for_rows(model: Specification, rows: Array) -> Specification:
    """The model for some rows of its data, which an array of predictors must follow."""
    predictors = model.options.predictors
    if not is_array(predictors):
        return model
    return model.with_options(predictors=take_rows(predictors, rows))


def _with_label_columns(model: Specification, data: pd.DataFrame) -> pd.DataFrame:
    """Before any label exists, the data need not have a column for them."""
    found = []
    if not model.options.names_labels:
        found = _NAME.findall(split_formula(model.formula_for(data).text)[0])
    known = {*data.columns, *model.context, *_WORDS, "np"}
    absent = [ticked for ticked, _ in found if ticked and ticked not in data]
    absent += [bare for _, bare in found if bare and not {bare, bare.split(".")[0]} & known]
    absent = [*dict.fromkeys([*absent, *(n for n in model.options.label_columns if n not in data)])]
    for name in absent:
        # A misspelled outcome must not pass for one without labels.
        for other in difflib.get_close_matches(name, list(data.columns), cutoff=0.75):
            if 0 < complete_rows(data, [other]).mean() < 0.9:
                raise DataError(missing_column(name, [other, *data.columns], "data"))
    if absent:
        data = data.copy(deep=False)
        data[absent] = np.nan
    return data
