"""`data` as a Dask frame: its labeled rows come here, and the others serve as `unlabeled` does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from ..errors import OptionError
from ..options import Options
from ..predictors.selection import is_array
from ..tables.frames import open_unlabeled
from ..tables.labeled_rows import take_labeled_rows
from ..tables.parallel import Workers, count_workers
from .column_roles import Columns, ModelFormula

if TYPE_CHECKING:
    from dask.dataframe import DataFrame as DaskFrame

# The fit may not use them, but warns if choose_labels left them and they were forgotten.
_CHECKED = ("label_prob", "chosen")


def split_lazy_data(
    table: DaskFrame, formula_for: Callable[[pd.DataFrame], ModelFormula], options: Options
) -> tuple[pd.DataFrame, Options]:
    """The labeled rows, and options in which `unlabeled` stands for all the others."""
    if is_array(options.predictors):
        raise OptionError(
            "An array of predictors needs data in memory, not a Dask frame or a Parquet path. "
            "Store the predictors as columns of the table."
        )
    header = pd.DataFrame(columns=pd.Index(table.columns, dtype=object))
    columns = Columns.of(formula_for(header), header, options)
    needed = [*columns.labels, *columns.outcome.columns, *columns.read, *_CHECKED]
    workers = Workers(count_workers(options.n_jobs), options.progress)
    marks = [name for name in columns.labels if name not in columns.shares[1:]]  # gaps must show
    labeled, rest = take_labeled_rows(table, marks, needed, workers)
    if not rest.count:
        return labeled, options
    return labeled, replace(
        options, unlabeled=replace(rest, further=open_unlabeled(options.unlabeled))
    )
