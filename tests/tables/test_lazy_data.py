"""`data` as a Dask frame or a Parquet path gives the fit that it gives in memory."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import crossppi_sm as cp
from benchmarks.common import CheapRidge
from crossppi_sm.design import lazy_data
from crossppi_sm.tables.frames import open_table
from crossppi_sm.tables.stacking import stack_frames

from ..helpers import assert_same, fit, hide, make_survey, quick, refused, with_guess


def scattered(size=900):
    """Labeled rows among the others, and some of each that are dropped."""
    data = with_guess(hide(make_survey(size))).sample(frac=1, random_state=0, ignore_index=True)
    return data.assign(
        age=data.age.mask(data.index % 50 == 7), c=data.index % 90, w=1 + data.index % 3
    )


def write(frame, folder):
    for j, rows in enumerate(np.split(np.arange(len(frame)), [1, 1, 400])):
        frame.iloc[rows].to_parquet(folder / f"part.{j}.parquet", index=False)
    return folder


DATA = scattered()
LEARNER = {"learner": CheapRidge(), "folds": 3}
MODELS = {
    "default": cp.cross_ppi_glm("income ~ bs(age, df=4) + region", folds=3),
    "one model a row": cp.cross_ppi_glm("income ~ age", impute="one", repeats=2, **LEARNER),
    "survey": cp.cross_ppi_mean("income", by="sex", weights="w", cluster="c", **LEARNER),
    "ready-made": cp.cross_ppi_quantile("income", predictions="guess"),
    "labeled only": cp.cross_ppi_glm("income ~ . - guess", lam=0),
    "covariate": cp.cross_ppi_glm("skill ~ income + age", labels="income", **LEARNER),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_fit_is_that_in_memory(name, tmp_path):
    expected = MODELS[name].fit(DATA)
    for table in (write(DATA, tmp_path), dd.from_pandas(DATA, 3)):
        res = MODELS[name].fit(table)
        assert_same(res, expected)
        pd.testing.assert_frame_equal(res.glance(), expected.glance())


@pytest.mark.parametrize("formula", ["income ~ age + region", "income ~ 1"])
def test_a_table_of_many_blocks(tmp_path, monkeypatch, formula):
    monkeypatch.setattr("crossppi_sm.tables.blocks._MOST_BLOCK_CELLS", 3_000)
    data = scattered(6_000).assign(income=lambda d: d.income.mask(d.index < 900, d.guess))
    data = data[::-1] if "age" in formula else data  # a block with no unlabeled row, first or last
    options = {"predictors": "~ age + skill + region", "impute": "one", "lam": 1}
    further = data[data.income.isna()][:700]
    res = quick(str(write(data, tmp_path)), formula, unlabeled=further, **options)
    assert_same(res, quick(data, formula, unlabeled=further, **options))


def test_rows_come_back_in_the_tables_order(tmp_path):
    res, expected = (quick(table, label_prob="~ sex") for table in (write(DATA, tmp_path), DATA))
    pd.testing.assert_series_equal(res.predict(), expected.predict())
    pd.testing.assert_series_equal(res.label_prob, expected.label_prob)
    for ours, theirs in zip(res.imputations, expected.imputations, strict=True):
        pd.testing.assert_series_equal(ours, theirs)


@pytest.mark.parametrize("first", [0, 100])
def test_one_large_file_is_shared_out(tmp_path, monkeypatch, first):
    monkeypatch.setattr("crossppi_sm.tables.parquet._PIECE_ROWS_OF_DATA", 300)
    DATA[first:].to_parquet(path := tmp_path / "rows.parquet", row_group_size=150)
    assert open_table(path, "data").npartitions == 3
    pd.testing.assert_series_equal(quick(path).predict(), quick(DATA[first:]).predict())


def test_only_labeled_rows_and_needed_columns_are_brought_in(tmp_path, monkeypatch):
    brought, asked = [], set()
    take, read = lazy_data.take_labeled_rows, pq.ParquetFile.read_row_groups

    def spy(file, groups, columns, **options):
        asked.update(columns)
        return read(file, groups, columns, **options)

    monkeypatch.setattr(pq.ParquetFile, "read_row_groups", spy)
    monkeypatch.setattr(
        lazy_data, "take_labeled_rows", lambda *a: brought.append(take(*a)) or brought[0]
    )
    cp.cross_ppi_mean("income", write(DATA, tmp_path), predictions="guess")
    assert len(brought[0][0]) == 200
    assert asked == {"income", "guess"}


def test_a_row_is_empty_only_if_all_its_columns_are(tmp_path):
    data = DATA.mask(np.broadcast_to((DATA.index % 100 == 1)[:, None], DATA.shape))
    model = cp.cross_ppi_mean("income", predictors=["age"], folds=3)
    res, expected = model.fit(write(data, tmp_path)), model.fit(data)
    assert res.n_dropped == expected.n_dropped == 9
    assert_same(res, expected)


@pytest.mark.parametrize("convert", [pd.DataFrame, lambda frame: dd.from_pandas(frame, 2)])
def test_further_unlabeled_rows(tmp_path, convert):
    further = with_guess(make_survey(300, seed=1)).drop(columns="income").assign(c=1, w=1)
    options = {"impute": "one", "predictors": "~ age + skill"}
    res = quick(write(DATA, tmp_path), unlabeled=convert(further), **options)
    assert_same(res, quick(DATA, unlabeled=convert(further), **options))


def test_a_file_of_labeled_rows_is_as_good_as_a_frame(tmp_path):
    labeled, others = DATA.dropna(subset="income"), DATA[DATA.income.isna()]
    labeled.to_parquet(tmp_path / "labeled.parquet")
    model = cp.cross_ppi_glm("income ~ age | region", predictions="guess", unlabeled=others)
    assert_same(model.fit(tmp_path / "labeled.parquet"), model.fit(labeled))


def test_warnings_are_those_in_memory(tmp_path):
    with pytest.warns(cp.DataWarning, match="of the 900 rows of data were dropped"):
        quick(write(DATA.assign(age=DATA.age.where(DATA.index < 400)), tmp_path))
    with pytest.warns(cp.LabelingWarning, match="seems to hold labeling probabilities"):
        fit(write(DATA.assign(label_prob=DATA.w / 10), tmp_path), predictions="guess")


def test_what_needs_the_rows_in_memory_says_so(tmp_path):
    path = write(DATA, tmp_path)
    with refused("need all the rows in memory"):
        fit(path, "income ~ age | region")
    with refused("one partition at a time"):
        fit(path, "income ~ I(age - age.mean())")
    with refused("array of predictors needs data in memory"):
        fit(path, predictors=DATA[["age"]].to_numpy())
    with refused("must be in memory"):
        cp.choose_labels(cp.cross_ppi_mean("income"), path, 10)
    with refused("Did you mean 'income'"):
        fit(path, "incme ~ age")
    with refused("nothing is labeled"):
        fit(dd.from_pandas(DATA.assign(income=np.nan), 2))
    DATA.to_csv(tmp_path / "rows.csv")
    with refused("rows.csv' as Parquet"):
        fit(tmp_path / "rows.csv")


def test_partitions_keep_a_declared_order_and_long_codes():
    first = pd.DataFrame({"g": pd.Categorical(["mid"], ["mid", "high"]), "id": [2**60 + 1]})
    second = pd.DataFrame({"g": pd.Categorical(["low"], ["low", "mid"]), "id": [np.nan]})
    frame = stack_frames([first, second])
    assert list(frame.g.cat.categories) == ["low", "mid", "high"]
    assert frame.id.iloc[0] == 2**60 + 1
