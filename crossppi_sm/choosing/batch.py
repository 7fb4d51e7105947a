"""What `choose_labels` returns."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import stats

from .._typing import Array

_HEADING = "Expected width of the 95% intervals, with these labels and with as many random ones:"


class LabelBatch(pd.DataFrame):
    """A frame of `chosen` and `label_prob`. ``widths`` says what the choice should gain."""

    _metadata: ClassVar[list[str]] = ["widths"]
    widths: pd.DataFrame

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{_HEADING}\n{self.widths!r}"

    def _repr_html_(self) -> str | None:
        rows = super()._repr_html_()
        return rows and f"{rows}<p>{_HEADING}</p>{self.widths._repr_html_()}"


def width_table(
    names: list[str], aims: list[int], chosen: Array, random: Array, has_scale: bool
) -> pd.DataFrame:
    """From standard errors. Before any label, only their ratio is known."""
    factor = 2 * stats.norm.isf(0.025) if has_scale else np.nan
    columns = {
        "width": factor * chosen,
        "width_random": factor * random,
        "ratio": np.divide(chosen, random, out=np.ones(len(names)), where=random > 0),
        "targeted": np.isin(np.arange(len(names)), aims),
    }
    return pd.DataFrame(columns, pd.Index(names, name="term"))
