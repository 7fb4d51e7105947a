"""Cells from SAS, Stata and spreadsheets, and dates in any form, give the clean frame's fit."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pandas.io.stata import StataMissingValue

import crossppi_sm as cp

from ..helpers import assert_same, changed, hide, make_survey, quick, refused

DATA = hide(make_survey(600))
DAYS = pd.Series(pd.Timestamp("1984-09-18") + pd.to_timedelta((900 * DATA.skill).round(), "D"))
INSTANTS = (DAYS + pd.to_timedelta(DATA.age % 24, "h")).dt.tz_localize("Asia/Tokyo")


def dated(times):
    """The dates are the only way to know skill."""
    return DATA.drop(columns="skill").assign(t=times)


def in_two_tables(first, second, *formula):
    return quick(first[:200], *formula, unlabeled=second[200:])


def test_bytes_are_text():
    answers = np.where(DATA.income.isna(), "", np.where(DATA.income > 52_000, "Y", "N"))
    text = DATA.assign(income=answers, region=DATA.region.replace("East", "Zürich"))
    raw = text.assign(
        income=text.income.str.encode("ascii"),
        sex=text.sex.str.encode("utf-8"),
        region=text.region.str.encode("latin-1"),
        age=text.age.astype(str).str.encode("ascii"),
    )
    formula, options = "income ~ age + region + I(sex == 'Male')", {"family": cp.Binomial()}
    res, expected = quick(raw, formula, **options), quick(text, formula, **options)
    assert_same(res, expected)
    assert (res.n_labeled, list(res.params.index)) == (200, list(expected.params.index))


def test_a_category_of_both_bytes_and_text():
    mixed = pd.Categorical([v.encode() if j % 2 else v for j, v in enumerate(DATA.sex)])
    assert_same(quick(DATA.assign(sex=mixed)), quick(DATA))


def test_big_endian_numbers():
    swapped = {name: DATA[name].to_numpy().astype(">f8") for name in ("age", "income")}
    assert_same(quick(DATA.assign(**swapped)), quick(DATA))


@pytest.mark.parametrize("mark", ["nan", "NA", "."])
def test_text_that_marks_a_gap_is_not_a_level_in_silence(mark):
    data = DATA.assign(k=DATA.sex.mask(DATA.index % 3 == 0, mark))
    with pytest.warns(cp.DataWarning, match="In 'k'.*missing value"):
        quick(data, "income ~ k", lam=0)
    with pytest.warns(cp.DataWarning, match="In 'k'.*missing value"):
        cp.cross_ppi_mnlogit("k ~ age", data, lam=0)


def test_statas_missing_values_are_missing():
    data = DATA.assign(
        k=(DATA.age // 30).mask(DATA.index % 9 == 0), skill=DATA.skill.mask(DATA.index % 7 == 0)
    )
    file = io.BytesIO()
    data.to_stata(file, write_index=False)
    raw = pd.read_stata(io.BytesIO(file.getvalue()), convert_missing=True)
    assert isinstance(raw.k[0], StataMissingValue)
    for formula in ("income ~ C(k)", "log(income) ~ k"):
        res, expected = quick(raw, formula), quick(data, formula)
        assert_same(res, expected)
        assert res.n_dropped == expected.n_dropped == 67


@pytest.mark.parametrize(
    "formula", ["income ~ age", "income ~ I(age**2)", "income ~ np.log(age)", "age ~ sex"]
)
def test_a_number_with_a_value_label(formula):
    file = io.BytesIO()
    DATA.to_stata(file, write_index=False, value_labels={"age": {79: "79 or older"}})
    with refused("convert_categoricals=False"):
        quick(pd.read_stata(io.BytesIO(file.getvalue())), formula, lam=0)


def test_a_rating_that_names_only_its_ends_stays_a_factor():
    data = DATA.assign(k=pd.Categorical.from_codes(DATA.age % 3, ["Never", 2, "Always"], True))
    with pytest.warns(cp.DataWarning, match="convert_categoricals=False"):
        res = quick(data, "income ~ k")
    assert_same(res, quick(data, "income ~ C(k)"))


@pytest.mark.parametrize(
    ("levels", "elsewhere"),
    [
        (["01", "02"], [1, 2]),
        ([1, 2], ["1.0", "2.0"]),
        ([Decimal("1.50"), Decimal("2.00")], [1.5, 2.0]),
        ([False, True], ["false", "true"]),
        (pd.to_datetime(["2020-01-01", "2021-01-01"]), ["2020-01-01", "2021-01-01"]),
        (
            pd.to_datetime(["2020-01-01 09:00+09:00", "2021-01-01 09:00+09:00"]),
            pd.to_datetime(["2020-01-01", "2021-01-01"], utc=True),
        ),
    ],
)
def test_a_level_is_known_in_another_tables_dtype(levels, elsewhere):
    first, second = (DATA.assign(k=pd.Index(v)[DATA.age % 2]) for v in (levels, elsewhere))
    assert_same(in_two_tables(first, second, "income ~ C(k)"), quick(first, "income ~ C(k)"))


def test_long_cluster_codes_held_as_text():
    data = DATA.assign(c=2**60 + DATA.index % 100)
    others = data[200:].astype({"c": str})
    assert_same(quick(data[:200], unlabeled=others, cluster="c"), quick(data, cluster="c"))


class TestDates:
    @pytest.mark.parametrize("formula", ["income ~ age", "income ~ I(t.dt.hour)"])
    @pytest.mark.parametrize(
        "convert",
        [
            lambda t: t.dt.tz_convert("UTC"),
            lambda t: t.dt.tz_convert("UTC").astype(str),
            lambda t: t.dt.tz_convert("America/New_York").astype(object),
            lambda t: t.dt.tz_convert("UTC").astype("timestamp[ms, tz=UTC][pyarrow]"),
        ],
    )
    def test_the_same_instants_in_another_zone(self, formula, convert):
        res = in_two_tables(dated(INSTANTS), dated(convert(INSTANTS)), formula)
        assert_same(res, quick(dated(INSTANTS), formula))

    def test_a_zone_in_only_one_table(self):
        with refused("tz_localize"):
            in_two_tables(dated(INSTANTS), dated(DAYS))

    @pytest.mark.parametrize(
        "layout",
        [
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%d/%m/%Y",
            "%m/%d/%Y %I:%M %p",
            "%d.%m.%Y",
            "%d%b%Y",
            "%A, %B %dth, %Y",
            "%Y.%m.%d",
            "%Y-%b-%d",
            "%a %b %d %H:%M:%S %Y",
            "%Y%m%dT%H%M%S",
        ],
    )
    def test_dates_as_text(self, layout):
        text = DAYS.dt.strftime(layout)
        for formula in ("income ~ age", "income ~ I(t.dt.year) + I(t >= '1985-01-01')"):
            expected = quick(dated(DAYS), formula)
            assert_same(quick(dated(text), formula), expected)
            assert_same(in_two_tables(dated(DAYS), dated(text), formula), expected)

    @pytest.mark.parametrize("layout", ["%Y-%m", "%Y/%m", "%m/%Y", "%Ym%m", "%b %Y"])
    def test_months_as_text(self, layout):
        expected = quick(dated(DAYS.dt.to_period("M")))
        assert_same(quick(dated(DAYS.dt.strftime(layout))), expected)

    def test_dates_held_as_a_category(self):
        for days in (DAYS, DAYS.astype(str)):
            assert_same(quick(dated(days.astype("category"))), quick(dated(DAYS)))

    def test_days_between_dates_held_as_text(self):
        data = dated(DAYS.astype(str)).assign(start="1980-01-01", days=(DAYS - DAYS[0]).dt.days)
        res, expected = (
            quick(data[:200], f"income ~ {x}", lam=0) for x in ("I((t - start).dt.days)", "days")
        )
        assert res.params.iloc[1] == pytest.approx(expected.params["days"])

    def test_the_labeled_rows_settle_the_order_of_day_and_month(self):
        res = quick(dated(DAYS.dt.strftime("%d/%m/%Y")), "income ~ I(t.dt.month)")
        assert res.predict({"t": ["01/02/1990"]})[0] == pytest.approx(res.params @ [1, 2])

    @pytest.mark.parametrize("layout", ["01/%m/%Y", "%d/%m/%y", "%d-%b-%y", "%b-%y", "%F %T CST"])
    def test_ambiguous_dates(self, layout):
        data = dated(DAYS.dt.strftime(layout))
        with pytest.warns(cp.DataWarning, match="'t' is left out.*more than one way"):
            quick(data)
        with refused("more than one way"):
            quick(data, "income ~ I(t.dt.year)")

    def test_ambiguous_dates_in_another_table_are_not_guessed(self):
        text = changed(dated(DAYS.astype(str)), "t", 500, "01/02/1985")
        with pytest.warns(cp.DataWarning, match="'t'.*'01/02/1985'"):
            res = in_two_tables(dated(DAYS), text)
        assert_same(res, quick(dated(DAYS.mask(DAYS.index == 500))))

    def test_codes_that_only_resemble_dates_stay_levels(self):
        codes = np.array(["13-45-56", "20-32-11", "2012-13"])[DATA.age % 3]
        assert_same(quick(dated(codes)), quick(dated(pd.Categorical(codes))))

    @pytest.mark.parametrize("row", [5, 500])
    def test_a_note_among_dates(self, row):
        data = dated(DAYS.astype(str))
        with pytest.warns(cp.DataWarning, match="'t'.*'unknown'"):
            res = quick(changed(data, "t", row, "unknown"))
        assert_same(res, quick(dated(DAYS.mask(DAYS.index == row))))
        with refused("should hold dates.*'unknown'"):
            quick(changed(data, "t", row, "unknown"), "income ~ I(t.dt.year)")

    def test_periods(self):
        months = DAYS.dt.to_period("M")
        expected = quick(dated(months.dt.start_time), "income ~ I(t.dt.year)")
        for others in (months, months.astype(str), DAYS):
            res = in_two_tables(dated(months), dated(others), "income ~ I(t.dt.year)")
            assert_same(res, expected)

    def test_periods_and_text_are_factors_where_they_stand_alone(self):
        days = pd.to_datetime(["2020-01-01", "2020-06-01", "2021-01-01"])[DATA.age % 3]
        for times in (days.astype(str), days.to_period("Q")):
            assert len(quick(dated(times), "income ~ t").params) == 3

    def test_powers_of_a_year_do_not_overflow(self):
        data = dated(DAYS).assign(year=DAYS.dt.year)
        res, expected = (quick(data, f"income ~ I({y}**4)") for y in ("t.dt.year", "year"))
        assert_same(res, expected)

    @pytest.mark.parametrize("times", [INSTANTS, DAYS, DAYS.dt.date, DAYS - DAYS[0]])
    def test_a_date_is_no_covariate(self, times):
        for term in ("t", "log(t)"):
            with refused("holds dates"):
                quick(dated(times), f"income ~ {term}")
