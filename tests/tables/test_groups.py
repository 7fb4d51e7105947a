"""Factors, effects, clusters and strata agree on which values are the same group."""

from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import crossppi_sm as cp
from crossppi_sm.results.results import record_of

from ..helpers import assert_same, fit, hide, make_survey, refused, with_guess

DATA = with_guess(hide(make_survey(600))).assign(g=np.arange(600) % 12)
CODES = DATA.g
DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(5 * CODES, "D")
UNCLEAR_DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(CODES, "D")
ROLES = {
    "factor": {"formula": "income ~ age + C(g)"},
    "effect": {"formula": "income ~ age | g"},
    "cluster": {"cluster": "g"},
    "strata": {"strata": "g"},
}
SPELLINGS = {
    "padded": (CODES.map("{:05}".format), CODES),
    "padded category": (CODES.map("{:03}".format).astype("category"), CODES.astype(float)),
    "floats as text": (CODES.astype(float).astype(str), CODES.astype("Int8")),
    "decimals": (CODES.map(lambda k: Decimal(f"{k}.50")), CODES + 0.5),
    "single precision": ((CODES / 10).astype("float32"), CODES / 10),
    "unsigned": (CODES.astype("uint64") + 2**63, CODES.map(lambda k: f"0{2**63 + k}")),
    "beyond 64 bits": (CODES.map(lambda k: 2**100 + k), CODES.map(lambda k: f"0{2**100 + k}")),
    "month names": (DAYS.dt.strftime("%d %b %Y"), DAYS),
    "day first": (DAYS.dt.strftime("%d/%m/%Y"), DAYS.dt.date),
    "two layouts": (DAYS.dt.strftime("%B %d, %Y"), DAYS.dt.strftime("%Y-%m-%d")),
    "periods": (DAYS.dt.to_period("D"), DAYS.dt.as_unit("s")),
    "zones": (DAYS.dt.tz_localize("UTC"), DAYS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
    "durations": (DAYS - DAYS[0], (DAYS - DAYS[0]).astype(str)),
}
pytestmark = pytest.mark.filterwarnings("ignore::crossppi_sm.SmallSampleWarning")


def in_two_tables(first, second, role, lazy=False):
    others = DATA.assign(g=second)[200:]
    others = dd.from_pandas(others, 3) if lazy else others
    return fit(DATA.assign(g=first)[:200], unlabeled=others, predictions="guess", **ROLES[role])


def assert_same_groups(res, expected):
    for name in ("params", "bse"):
        np.testing.assert_allclose(getattr(res, name)["age"], getattr(expected, name)["age"])


@pytest.fixture(scope="module")
def plain():
    return {role: in_two_tables(CODES, CODES, role) for role in ROLES}


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("name", SPELLINGS)
def test_another_type_in_the_other_table(plain, name, role):
    first, second = SPELLINGS[name]
    assert_same_groups(in_two_tables(first, second, role), plain[role])
    assert_same_groups(in_two_tables(second, first, role), plain[role])


def test_files_agree_on_a_padded_code_that_no_labeled_row_has(tmp_path):
    data = DATA.assign(g=DATA.index // 10)
    padded = data.assign(g=data.g.map("{:05}".format))
    padded[200:405].to_parquet(tmp_path / "a.parquet")
    data[405:].to_parquet(tmp_path / "b.parquet")
    options = {"predictions": "guess", "cluster": "g"}
    res = fit(padded[:200], unlabeled=tmp_path, **options)
    assert record_of(res).n_clusters == 60
    assert_same(res, fit(data, **options))


def test_partitions_agree_on_dates(plain):
    res = in_two_tables(*SPELLINGS["day first"], "cluster", lazy=True)
    assert_same(res, plain["cluster"])


@pytest.mark.parametrize("role", ROLES)
def test_codes_that_are_both_text_stay_apart(plain, role):
    codes = (CODES + 1).map("1.{}".format)  # holds 1.1 and 1.10
    assert_same_groups(in_two_tables(codes, codes, role), plain[role])


@pytest.mark.parametrize("role", ROLES)
def test_dates_that_can_be_read_in_two_ways(plain, role):
    text = UNCLEAR_DAYS.dt.strftime("%d/%m/%Y")
    assert_same_groups(in_two_tables(text, text, role), plain[role])
    with refused("more than one way"):
        in_two_tables(text, UNCLEAR_DAYS, role)
    with refused("only one way|No labeled row has"):
        in_two_tables(UNCLEAR_DAYS, text, role)
    with refused("tz_localize"):
        in_two_tables(DAYS, DAYS.dt.tz_localize("UTC"), role)


@pytest.mark.parametrize("role", ["effect", "cluster", "strata"])
class TestDoubtfulValues:
    @pytest.mark.parametrize(
        ("odd", "message"),
        [
            ("nan", "counts as a value like any other"),
            ("AB7", "differ only in case"),
            ("ab7.", "differ only in case"),
            ("\N{FULLWIDTH LATIN SMALL LETTER A}b7", "differ only in case"),
        ],
    )
    def test_the_warnings_of_a_covariate(self, role, odd, message):
        codes = CODES.map("ab{}".format).mask(CODES == 3, odd)
        with pytest.warns(cp.DataWarning, match=message) as caught:
            in_two_tables(codes, codes, role)
        assert sum(message in str(warning.message) for warning in caught) == 1

    @pytest.mark.filterwarnings("ignore::crossppi_sm.LabelingWarning")
    @pytest.mark.parametrize(
        ("first", "second", "message"),
        [
            ("ab{}", "AB{}", "differ only in case"),
            ("{:03}", "{}", "spell the same numbers"),
            ("F{}", None, "share no group"),
        ],
    )
    def test_tables_that_spell_their_groups_differently(self, role, first, second, message):
        others = CODES if second is None else CODES.map(second.format)
        with pytest.warns(cp.DataWarning, match=message):
            in_two_tables(CODES.map(first.format), others, role)

    @pytest.mark.filterwarnings("ignore::crossppi_sm.LabelingWarning")
    def test_times_beside_text_that_is_not_read_as_one(self, role):
        quarters = pd.Series(pd.period_range("2010Q1", periods=12, freq="Q")[CODES])
        text = quarters.dt.strftime("Q%q %Y")
        for pair in (text, quarters), (quarters, text), (DAYS.dt.strftime("%Y%m%d"), DAYS.dt.date):
            with pytest.warns(cp.DataWarning, match="holds times in one table"):
                in_two_tables(*pair, role)
        in_two_tables(quarters.astype(str), quarters, role)

    def test_floats_too_short_for_the_codes(self, role):
        codes = (2**24 + CODES).astype("float32")
        with pytest.warns(cp.DataWarning, match="cannot keep all their digits"):
            in_two_tables(codes, codes, role)

    def test_values_that_cannot_be_matched(self, role):
        with refused("should hold numbers.*'1,008'"):
            in_two_tables(1000 + CODES, (1000 + CODES).map("{:,}".format), role)
        with refused("should hold dates"):
            in_two_tables(DAYS, DAYS.dt.strftime("%Y%m%d").astype(int), role)
        with refused("could be any of '001', '01'"):
            in_two_tables(CODES.map("{:02}".format).mask(CODES == 0, "001"), CODES, role)


@pytest.mark.parametrize("second", [[0, 1], ["x", None]])
def test_groups_may_be_tuples(second):
    data = hide(make_survey())
    pairs = [(sex, second[age % 2]) for sex, age in zip(data.sex, data.age, strict=True)]
    res, as_text = (
        cp.cross_ppi_mean("income", data.assign(pair=pair), by="pair", predictors="~ skill")
        for pair in (pairs, list(map(str, pairs)))
    )
    pd.testing.assert_series_equal(res.params.sort_index(), as_text.params.sort_index())
