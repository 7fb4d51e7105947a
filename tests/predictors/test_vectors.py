"""Columns with a vector in each cell."""

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import crossppi_sm as cp

from ..corpus import r_squared
from ..helpers import N_LABELED, assert_same, fit, hide, quick


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(600, 20)).round(3) + 100
    y = vectors.sum(axis=1) + rng.normal(size=600)
    return hide(pd.DataFrame({"y": y, "x": rng.normal(size=600), "v": list(vectors)}), "y")


def with_cell(data, row, cell):
    cells = list(data.v)
    cells[row] = cell
    return data.assign(v=pd.Series(cells, dtype=object))


def test_every_container_gives_the_same_fit(data, tmp_path):
    data = with_cell(with_cell(data, 3, None), 500, None)
    expected = fit(data, "y ~ x")
    assert r_squared(expected) > 0.85
    table = pa.Table.from_pandas(data)
    polars = pl.from_arrow(table)
    for same in (
        data.assign(v=data.v.map(tuple, na_action="ignore")),
        data.assign(v=data.v.map(np.atleast_2d, na_action="ignore")),
        table.to_pandas(types_mapper=pd.ArrowDtype),
        polars,
        polars.cast({"v": pl.Array(pl.Float32, 20)}),
    ):
        assert_same(fit(same, "y ~ x"), expected)
    data[N_LABELED:].to_parquet(tmp_path / "rows.parquet")
    for others in (tmp_path / "rows.parquet", dd.from_pandas(data[N_LABELED:], 2)):
        assert_same(fit(data[:N_LABELED], "y ~ x", unlabeled=others), expected)


def test_a_users_learner_gets_the_entries_as_columns(data):
    res = quick(data, "y ~ x")
    assert r_squared(res) > 0.85
    assert res.plot_diagnostics()[1].patches[-1].get_width() > 1
    plt.close("all")


@pytest.mark.parametrize("row", [0, 5, 599])
@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (np.ones(19), "differ in length"),
        (np.full(20, np.inf), "holds inf"),
        ("n/a", "vectors of 20"),
    ],
)
def test_a_bad_vector_is_named(data, row, cell, message):
    with pytest.raises(cp.CrossPPIError, match=message):
        fit(with_cell(data, row, cell), "y ~ x")


def test_vectors_from_a_csv_file_get_a_warning(data):
    with pytest.warns(cp.DataWarning, match="vectors written as text"):
        fit(data.assign(v=data.v.map(str)), "y ~ x")


def test_vectors_that_differ_in_the_unlabeled_rows_are_noticed(data):
    shifted = [v + (row >= N_LABELED) for row, v in enumerate(data.v)]
    with pytest.warns(cp.LabelingWarning, match=r"v\[\d+\]"):
        fit(data.assign(v=shifted), "y ~ x")
