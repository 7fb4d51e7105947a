"""i() takes its levels in time order, however they are written, or warns that it cannot."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

import crossppi_sm as cp

MONTHS = pd.date_range("2018-09-01", periods=6, freq="MS")
DAYS = pd.to_timedelta([-30, -7, 0, 7, 14, 100], "D")
STEP = np.arange(600) % 6
Y = STEP**2 + np.random.default_rng(0).normal(size=600)
EXPECTED = smf.ols("y ~ C(step)", pd.DataFrame({"y": Y, "step": STEP})).fit().params


def table(levels):
    return pd.DataFrame({"y": Y, "step": STEP, "t": pd.Series(levels).iloc[STEP].to_numpy()})


def fit(terms, data):
    return cp.cross_ppi_glm(f"y ~ {terms}", data, lam=0)


@pytest.mark.parametrize("terms", ["i(t)", "i(t, ref=TRUE)"])
@pytest.mark.parametrize(
    "levels",
    [
        DAYS,
        DAYS.astype(str),
        MONTHS.strftime("%b %Y"),
        MONTHS.strftime("%Y-%B"),
        [*MONTHS[:5].strftime("%b %Y"), "Control"],
        pd.date_range("2018-12-10", periods=6, freq="5D").strftime("%d/%m/%Y"),
        ["3Q2018", "4Q2018", "1Q2019", "2Q2019", "3Q2019", "4Q2019"],
        ["-2", "-1", "0", "1", "2", "10"],
        ["30 min", "1 hour", "2 hours", "12 hours", "1 day", "2 days"],
        ["claude-3", "gemma-2", "gpt-4", "llama-2", "phi-3", "qwen-1"],
        range(-3, 3),
        ["18-24", "25-34", "35-44", "45-54", "55-64", "65+"],
    ],
)
def test_the_first_level_is_the_reference(levels, terms):
    res = fit(terms, table(levels))
    np.testing.assert_allclose(res.params, EXPECTED)
    assert list(res.params.index[1:]) == [f"t::{level}" for level in levels[1:]]


@pytest.mark.parametrize(
    ("levels", "ticks"),
    [(DAYS, [f"{days} days" for days in DAYS.days]), (MONTHS.strftime("%b %Y"),) * 2],
)
def test_iplot_runs_in_time(levels, ticks):
    axis = fit("i(t, ref=TRUE)", pl.from_pandas(table(levels))).iplot()
    assert [tick.get_text() for tick in axis.get_xticklabels()] == list(ticks)
    np.testing.assert_allclose(axis.containers[0][0].get_ydata().astype(float), EXPECTED[1:])


def test_an_expression_and_a_category_sorted_as_text():
    np.testing.assert_allclose(fit("i(t.dt.strftime('%b %Y'))", table(MONTHS)).params, EXPECTED)
    sorted_as_text = table(MONTHS.strftime("%b %Y")).astype({"t": "category"})
    np.testing.assert_allclose(fit("i(t)", sorted_as_text).params, EXPECTED)


@pytest.mark.parametrize(
    "levels",
    [
        MONTHS.strftime("%b"),
        MONTHS.strftime("%b-%y"),
        MONTHS.strftime("%d/%m/%Y"),
        ["Q3 2018", "Q4 2018", "Q1 2019", "Q2 2019", "Q3 2019", "Q4 2019"],
        [f"week {week}" for week in range(7, 13)],
    ],
)
def test_an_order_that_cannot_be_told_must_be_declared(levels):
    data = table(levels)
    with pytest.warns(cp.DataWarning, match="order in time of 't' cannot be told"):
        fit("i(t)", data)
    declared = data.assign(t=pd.Categorical(data.t, levels, ordered=True))
    np.testing.assert_allclose(fit("i(t)", declared).params, EXPECTED)


def test_true_is_a_level_only_of_a_true_or_false_column():
    data = table([False, True] * 3).assign(x=np.arange(600.0))
    assert list(fit("i(t, ref=TRUE)", data).params.index) == ["Intercept", "t::False"]
    assert list(fit("i(step, ref=1)", data).params.index[1:3]) == ["step::0", "step::2"]
    assert list(fit("i(step, x, TRUE)", data).params.index[1:3]) == ["step::1:x", "step::2:x"]
