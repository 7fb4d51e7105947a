"""Polars and Arrow give the fit that pandas gives, whatever their types."""

from datetime import UTC, date, datetime

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from dask import delayed

import crossppi_sm as cp
from crossppi_sm.tables.frames import as_frame

from ..helpers import assert_same, fit, hide, make_survey, quick, refused, with_guess

DATA = with_guess(hide(make_survey(500)))
GIVEN = {"predictions": "guess"}
GRADES = ["low", "mid; é", "high"]


def in_polars(frame):
    return pl.from_arrow(pa.Table.from_pandas(frame, preserve_index=False))


@pytest.fixture(params=["with pyarrow", "without pyarrow"])
def engine(request, monkeypatch):
    def fail(*_, **__):
        raise ModuleNotFoundError("No module named 'pyarrow'")

    if request.param == "without pyarrow":
        monkeypatch.setattr(pl.DataFrame, "to_pandas", fail)


class TestDeclaredOrder:
    GRADED = DATA.assign(
        rich=np.where(DATA.income > 52000, "high", "low"),
        grade=np.array(GRADES)[2 - DATA.index % 3],
    ).assign(rich=lambda d: d.rich.where(d.income.notna()))
    ORDERS = (("rich", ["low", "high"]), ("grade", GRADES))

    def check(self, table):
        formula, options = "rich ~ skill + grade", {"family": cp.Binomial(), "lam": 0}
        orders = {name: pd.CategoricalDtype(levels) for name, levels in self.ORDERS}
        res = fit(table, formula, **options)
        assert_same(res, fit(self.GRADED.astype(orders), formula, **options))
        assert res.params["skill"] > 0
        assert list(res.params.index[2:]) == ["grade[T.mid; é]", "grade[T.high]"]

    def table(self):
        return in_polars(self.GRADED).cast({name: pl.Enum(levels) for name, levels in self.ORDERS})

    def test_in_memory(self, engine):
        self.check(self.table().lazy())

    def test_through_arrow_and_parquet(self, tmp_path):
        self.check(self.table().to_arrow())
        self.check(self.table().to_arrow(compat_level=pl.CompatLevel.newest()))
        self.table().write_parquet(tmp_path / "rows.parquet", row_group_size=7)
        self.check(tmp_path / "rows.parquet")


def test_polars_types_keep_their_values(engine):
    moment = datetime(2020, 1, 1, 9, tzinfo=UTC)
    table = pl.DataFrame(
        {
            "single": pl.Series([0.1, None], dtype=pl.Float32),
            "zoned": pl.Series([moment, None]).dt.convert_time_zone("Asia/Tokyo"),
            "day": [date(9999, 12, 31), None],
            "vector": pl.Series([[1.0, 2.0], [3.0, 4.0]], dtype=pl.Array(pl.Float32, 2)),
            "level": pl.Series(["b", "a"], dtype=pl.Categorical),
        }
    )
    frame = as_frame(table, "data")
    assert frame.single.dtype == np.float32
    assert (frame.zoned[0], frame.zoned[0].hour, frame.day[0].year) == (moment, 18, 9999)
    np.testing.assert_array_equal(np.stack(frame.vector), [[1, 2], [3, 4]])
    assert list(frame.level.cat.categories) == ["a", "b"]


@pytest.mark.parametrize("formula", ["income ~ age + C(firm)", "income ~ age | firm"])
@pytest.mark.parametrize(("kind", "start"), [(pa.int64(), 2**62), (pa.uint64(), 2**63)])
def test_long_identifiers_with_a_null(formula, kind, start, tmp_path):
    data = DATA.assign(firm=(DATA.index % 10).where(DATA.index != 499))
    codes = pa.array([None if np.isnan(k) else start + int(k) for k in data.firm], kind)
    table = pa.Table.from_pandas(DATA).replace_schema_metadata().append_column("firm", codes)
    pq.write_table(table[200:], tmp_path / "rows.parquet")
    pairs = [(table, None), (pl.from_arrow(table), None), (table[:200], table[200:])]
    pairs += [] if "|" in formula else [(table[:200], tmp_path / "rows.parquet")]
    expected = fit(data, formula, **GIVEN)
    for first, second in pairs:
        assert_same(fit(first, formula, unlabeled=second, **GIVEN), expected)


def test_128_bit_integers(engine):
    data = DATA.assign(firm=DATA.index % 50)
    wide = pl.Series("firm", [2**100 + k for k in data.firm], dtype=pl.Int128)
    table = in_polars(data).with_columns(wide, pl.col("age").cast(pl.Int128), unused=wide)
    assert_same(fit(table, cluster="firm", **GIVEN), fit(data, cluster="firm", **GIVEN))


@pytest.mark.parametrize("levels", [["b", "a"], [20, 10]])
def test_dictionaries_with_unsigned_codes(levels):
    codes = (DATA.sex == "Male").to_numpy(np.uint32)
    table = pa.table({"g": pa.DictionaryArray.from_arrays(codes, levels, ordered=True)})
    expected = pd.Categorical.from_codes(codes.astype(int), levels, ordered=True)
    assert as_frame(table, "data").g.array.equals(expected)
    assert as_frame(table.filter([False] * len(table)), "data").empty


def test_arrows_newer_layouts():
    views = {name: pa.array(DATA[name].tolist(), pa.string_view()) for name in ("sex", "region")}
    views["tags"] = pa.array([["a"]] * len(DATA), pa.list_view(pa.string()))
    frame = DATA.assign(**{name: pd.arrays.ArrowExtensionArray(v) for name, v in views.items()})
    table = pa.table({**DATA.to_dict("series"), **views})
    lazy = dd.from_delayed([delayed(frame[200:])], meta=DATA.assign(tags=""), verify_meta=False)
    expected = quick(DATA)
    for first, second in [
        (frame, None),
        (table, None),
        (DATA[:200], frame[200:]),
        (DATA[:200], lazy),
    ]:
        assert_same(quick(first, unlabeled=second), expected)


def test_columns_that_pandas_cannot_take_in_bulk():
    sex = pa.array([*DATA.sex[:-1], None]).dictionary_encode(null_encoding="encode")
    clock = pa.array(np.ones(len(DATA), int), pa.time64("ns"))
    table = pa.table({**DATA.to_dict("series"), "sex": sex, "clock": clock})
    assert_same(quick(table), quick(DATA[:-1]))
    timed = in_polars(DATA).with_columns(clock=pl.from_arrow(clock))
    half = pd.arrays.ArrowExtensionArray(pa.array(DATA.age.to_numpy(np.float16)))
    for other in timed, DATA.assign(age=half):
        assert_same(quick(other), quick(DATA))


@pytest.mark.filterwarnings("ignore::crossppi_sm.LabelingWarning")
class TestTheEndOfTime:
    DAYS = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.index * 37 % 900, "D"))
    FAR = DAYS.dt.as_unit("us").mask(DATA.index == 499, np.datetime64("9999-12-31", "us"))

    @pytest.mark.parametrize("formula", ["income ~ age", "income ~ I(t.dt.month)"])
    @pytest.mark.parametrize("convert", [pd.Series, lambda t: t.dt.date, lambda t: t.astype(str)])
    def test_beside_nanoseconds(self, formula, convert):
        labeled, others = (
            DATA.assign(t=self.DAYS.dt.as_unit("ns")),
            DATA.assign(t=convert(self.FAR)),
        )
        res = quick(labeled[:200], formula, unlabeled=others[200:])
        assert_same(res, quick(DATA.assign(t=self.FAR), formula))

    def test_in_a_group_and_in_new_rows(self):
        labeled, others = DATA.assign(t=self.DAYS.dt.as_unit("ns"))[:200], DATA.assign(t=self.FAR)
        res = fit(labeled, unlabeled=others[200:], cluster="t", **GIVEN)
        assert_same(res, fit(others, cluster="t", **GIVEN))
        with refused("as_unit"):
            fit(labeled, "income ~ I(t.dt.month)", lam=0).predict(others)
