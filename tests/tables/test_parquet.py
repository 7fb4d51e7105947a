"""A table gives one fit in memory, as a Dask frame and as a Parquet folder."""

from datetime import time
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import crossppi_sm as cp

from ..helpers import assert_same, hide, make_survey, quick, refused

DATA = hide(make_survey(500))
CODES = np.digitize(DATA.skill, [-0.5, 0.5])
DAYS = pd.to_datetime(["2019-03-01", "2020-07-15", "2022-11-30"])
WORDS = ["low", "mid/é", "top 5%"]
NUMBER, FACTOR, DATE = "v", "C(v)", "I(v.dt.month)"
# For each type that Parquet stores: three values, and a term that uses them.
TYPES = {
    **{
        name: (pa.array([1, 2, 100], name), NUMBER)
        for name in ("int8", "uint8", "int16", "uint16", "int32", "uint32", "uint64")
    },
    "int64": (pa.array([1, 2, 2**40]), FACTOR),
    **{name: (pa.array(np.array([0.5, 2, 3.25], name)), NUMBER) for name in ("float16", "float32")},
    "float64": (pa.array([0.1, 2.0, 3.25]), FACTOR),
    "decimal": (pa.array([Decimal("0.50"), Decimal("2.00"), Decimal("3.25")]), NUMBER),
    "decimal levels": (pa.array([Decimal("0.50"), Decimal("2.00"), Decimal("3.25")]), FACTOR),
    "bool": (pa.array([False, True, True]), "I(v + v)"),
    "string": (pa.array(WORDS), "v"),
    "large string": (pa.array(WORDS, pa.large_string()), "I(v == 'low')"),
    "digits": (pa.array(["01", "02", "10"]), FACTOR),
    "years as text": (pa.array(["2019", "2020", "2022"]), NUMBER),
    "binary": (pa.array(WORDS).cast(pa.binary()), "v"),
    "fixed binary": (pa.array([b"ab", b"cd", b"ef"], pa.binary(2)), "v"),
    "dictionary": (pa.array(WORDS).dictionary_encode(), "v"),
    "date": (pa.array(DAYS.date), DATE),
    "date levels": (pa.array(DAYS.date), FACTOR),
    **{f"timestamp {unit}": (pa.array(DAYS.as_unit(unit)), DATE) for unit in ("ms", "us", "ns")},
    "zoned": (pa.array(DAYS.tz_localize("Asia/Tokyo")), DATE),
    "zoned levels": (pa.array(DAYS.tz_localize("Asia/Tokyo")), FACTOR),
    "time": (pa.array([time(8), time(12, 30), time(20)]), FACTOR),
    "time ms": (pa.array([time(8), time(12, 30), time(20)], pa.time32("ms")), FACTOR),
    "duration": (pa.array(DAYS - DAYS[0]), "I(v.dt.days)"),
    "period": (pa.array(DAYS.to_period("M").array), DATE),
    "interval": (pa.array(pd.interval_range(0, 3).array), FACTOR),
    "list": (pa.array([[1], [1, 2], []]), FACTOR),
    "fixed list": (pa.array([[1.5, 2], [1, 2], [0, 3]], pa.list_(pa.float32(), 2)), FACTOR),
    "struct": (pa.array([{"a": 1, "b": "x"}, {"a": 2, "b": "y"}, {"a": 3, "b": "z"}]), FACTOR),
    "map": (pa.array([[("a", 1)], [("a", 2)], []], pa.map_(pa.string(), pa.int64())), FACTOR),
    "null": (pa.nulls(3), "1"),
}
if hasattr(pa, "json_"):
    TYPES["json"] = (pa.array(['{"a": 1}', '{"a": 2}', "[]"], pa.json_()), FACTOR)
    TYPES["uuid"] = (pa.array([bytes([k] * 16) for k in (1, 65, 200)], pa.uuid()), FACTOR)
# pyarrow cannot name a folder after these, or names it after a number that has lost its unit.
NO_KEYS = {"float16", "duration", "period", "interval", "list", "struct", "map", "null"}
NO_KEYS |= {"fixed list", "json", "uuid"}


def fit(data, formula, unlabeled):
    return quick(data, formula, unlabeled=unlabeled, impute="all")


def write(frame, folder, *names):
    folder.mkdir(exist_ok=True)
    for j, name in enumerate(names):
        frame[j :: len(names)].to_parquet(folder / name)
    return folder


@pytest.mark.parametrize("name", TYPES)
def test_every_stored_type(name, tmp_path):
    values, term = TYPES[name]
    column = values.take(pa.array(CODES, mask=DATA.index % 11 == 0))
    table = pa.Table.from_pandas(DATA.drop(columns="skill")).replace_schema_metadata()
    table = table.append_column("v", column)
    frame, arrow = table.to_pandas(), table.to_pandas(types_mapper=pd.ArrowDtype)
    try:
        pq.write_to_dataset(table[200:], tmp_path / "stored", partition_cols=["sex"])
    except pa.ArrowNotImplementedError:
        pytest.skip("this version of pyarrow cannot write the type with nulls")
    tables = [dd.from_pandas(frame[200:], 2), tmp_path / "stored"]
    if name not in ("period", "interval"):  # pandas has no Arrow-backed form of its own types
        tables.append(arrow[200:])
    if name not in NO_KEYS:
        pq.write_to_dataset(table[200:], tmp_path / "keyed", partition_cols=["v"])
        tables.append(tmp_path / "keyed")
    formula = f"income ~ {term}"
    expected = fit(frame[:200], formula, frame[200:])
    assert ("v" in expected.predictors) == (name != "null")
    for others in tables:
        res = fit(frame[:200], formula, others)
        assert_same(res, expected)
        assert (res.n_unlabeled, res.n_dropped) == (expected.n_unlabeled, expected.n_dropped)


@pytest.mark.parametrize("n_own", [200, 300])
@pytest.mark.parametrize(
    "formula", ["income ~ year", "income ~ C(year)", "income ~ I(year == '2020')"]
)
def test_years_as_text_name_the_folders(tmp_path, n_own, formula):
    data = DATA.assign(year=np.array(["2019", "2020", "2022"])[CODES])
    data[n_own:].to_parquet(tmp_path / "rows", partition_cols=["year", "sex"])
    res = fit(data[:n_own], formula, tmp_path / "rows")
    assert (res.n_unlabeled, res.n_dropped) == (300, 0)
    assert_same(res, fit(data[:n_own], formula, pd.read_parquet(tmp_path / "rows")))
    assert_same(res, fit(data, formula, None))


def test_partition_keys_come_back_as_they_were_written(tmp_path):
    data = pd.DataFrame({"x": [0.5], "a": ["2019"], "b": [2019], "c": [2.0], "d": [False]})
    data.to_parquet(tmp_path, partition_cols=list("abcd"))
    (part,) = cp.tables.frames.open_unlabeled(tmp_path).to_delayed()
    pd.testing.assert_frame_equal(part.compute(scheduler="sync"), data)


def test_every_parquet_file_is_read_whatever_its_name(tmp_path):
    write(DATA[200:], tmp_path, "a.parquet", "b.PARQUET", "000000_0", "d.parquet.gzip")
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / ".a.parquet.crc").touch()
    DATA[:0].to_parquet(tmp_path / "empty.parquet")
    assert_same(fit(DATA[:200], "income ~ age", tmp_path), fit(DATA, "income ~ age", None))
    assert fit(DATA[:200], "income ~ age", tmp_path / "[ab].*").n_unlabeled == 150
    DATA[200:].to_csv(tmp_path / "more.csv")
    DATA[200:].to_parquet(tmp_path / "_old.parquet")
    with pytest.warns(cp.DataWarning, match="skips .*_old.parquet.*more.csv"):
        fit(DATA[:200], "income ~ age", tmp_path)


def test_a_large_file_is_read_in_pieces_with_its_index(tmp_path, monkeypatch):
    monkeypatch.setattr("crossppi_sm.tables.parquet_pieces._MOST_PIECE_BYTES", 2000)
    others = DATA[200:].set_axis(pd.Index([f"r{i}" for i in range(300)], name="id"))
    others.to_parquet(tmp_path / "rows.parquet", row_group_size=40)
    assert cp.tables.frames.open_unlabeled(tmp_path / "rows.parquet").npartitions > 2
    res, expected = (
        fit(DATA[:200], "income ~ age", t) for t in (tmp_path / "rows.parquet", others)
    )
    pd.testing.assert_series_equal(res.imputations.unlabeled, expected.imputations.unlabeled)


def test_only_the_needed_columns_are_read(tmp_path, monkeypatch):
    asked, read = set(), pq.ParquetFile.read_row_groups

    def spy(file, groups, columns, **options):
        asked.update(columns)
        return read(file, groups, columns, **options)

    monkeypatch.setattr(pq.ParquetFile, "read_row_groups", spy)
    write(DATA[200:], tmp_path, "a.parquet")
    quick(DATA[:200], "income ~ age", predictors="~ skill", unlabeled=tmp_path)
    assert asked == {"age", "skill", "income"}


def test_files_may_differ_in_dtypes_and_unused_columns(tmp_path):
    DATA[200:300].assign(note="x").to_parquet(tmp_path / "a.parquet")
    DATA[300:].astype({"age": str, "sex": "category"}).to_parquet(tmp_path / "b.parquet")
    assert_same(
        fit(DATA[:200], "income ~ age + sex", tmp_path), fit(DATA, "income ~ age + sex", None)
    )


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:-20], lambda data: b"", lambda data: data[:4] + bytes(900) + data[904:]],
)
def test_a_damaged_file_is_named(tmp_path, damage):
    path = write(DATA[200:], tmp_path, "a.parquet", "b.parquet") / "b.parquet"
    path.write_bytes(damage(path.read_bytes()))
    with refused("Cannot read '[^']*b.parquet'"):
        fit(DATA[:200], "income ~ age", tmp_path)


@pytest.mark.parametrize("name", ["a.parquet", "b.parquet"])
def test_a_column_that_one_file_lacks_is_named(tmp_path, name):
    write(DATA[200:], tmp_path, "a.parquet", "b.parquet")
    DATA[400:].drop(columns="age").to_parquet(tmp_path / name)
    with refused(f"{name}' has no column 'age'"):
        fit(DATA[:200], "income ~ age", tmp_path)


def test_a_null_partition_key_is_a_missing_value(tmp_path):
    data = DATA.assign(region=DATA.region.mask(DATA.index > 480))
    data[200:].to_parquet(tmp_path / "rows", partition_cols=["region"])
    res = fit(data[:200], "income ~ region", tmp_path / "rows")
    assert_same(res, fit(data, "income ~ region", None))
    assert res.n_dropped == 19
    with refused("'region' has missing values"):
        quick(data[:200], unlabeled=tmp_path / "rows", strata="region")
