"""Missing values that take whole groups with them get a warning, and scattered ones do not."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import crossppi_sm as cp
from benchmarks import event_studies as study

# Of 100 firms, the last 30 are never treated.
PANEL = study.event_panel(np.random.default_rng(0), 100, 0.7, 0.6).assign(
    start=lambda d: (2012 + d.firm % 3).where(d.treated == 1),
    period=lambda d: (d.year - d.start).clip(-2, 2),
    date=lambda d: pd.Timestamp(0) + pd.to_timedelta(d.year, "D"),
    event=lambda d: pd.Timestamp(0) + pd.to_timedelta(d.start, "D"),
    state=lambda d: d.firm // 10,
)
FIRMS = "30 of the 100 groups of 'firm'"
BLANKS = "the rows for which a blank stands in place of a group"


def fit(terms, data=PANEL, **options):
    return cp.cross_ppi_glm(f"y ~ {terms}", data, predictions="guess", **options)


@pytest.mark.parametrize(
    ("terms", "options", "column", "loss"),
    [
        ("i(period, ref=-1) | firm + year", {}, "period", FIRMS),
        ("I(date >= event) | firm + year", {}, "event", FIRMS),
        ("i(period, ref=-1) + year", {"cluster": "firm"}, "period", FIRMS),
        ("period + C(state)", {}, "period", "3 of the 10 groups of 'state'"),
        ("period", {"strata": "state"}, "period", "3 of the 10 groups of 'state'"),
        ("i(period, ref=-1) + C(year)", {}, "period", BLANKS),
        ("I(year >= start) | start + year", {}, "start", BLANKS),
        ("period | state^year", {}, "period", r"27 of the 90 groups of 'state\^year'"),
    ],
)
def test_the_never_treated_are_missed(terms, options, column, loss):
    with pytest.warns(cp.DataWarning, match=f"in '{column}' dropped whole groups: {loss}\\."):
        fit(terms, **options)


@pytest.mark.parametrize(
    "convert",
    [pl.from_pandas, lambda d: dd.from_pandas(d.sample(frac=1, random_state=0), 3, False)],
)
def test_in_other_tables(convert):
    with pytest.warns(cp.DataWarning, match=FIRMS):
        fit("period", convert(PANEL.reset_index(drop=True)), cluster="firm")


@pytest.mark.filterwarnings("ignore:.*rows of unlabeled were dropped")
def test_groups_without_a_label_in_a_table_of_their_own():
    is_labeled = PANEL.y.notna() & (PANEL.treated == 1)
    others = PANEL[~is_labeled].drop(columns="y").astype({"firm": str})
    with pytest.warns(cp.DataWarning, match=FIRMS):
        fit("period", PANEL[is_labeled], unlabeled=others, cluster="firm")


def test_a_group_of_by():
    data = PANEL.assign(before=PANEL.period * 0)
    with pytest.warns(cp.DataWarning, match="'before' dropped whole groups: 3 of the 10 groups"):
        cp.cross_ppi_mean("I(y - before)", data, by="state", labels=["y"], predictions="guess")


def test_a_weight_of_zero_is_meant():
    fit("period", PANEL.assign(w=PANEL.treated), weights="w", cluster="firm")
    fit("i(period, ref=-1) | start", PANEL.assign(w=PANEL.treated), weights="w")


@pytest.mark.parametrize("share", [0.02, 0.3])
def test_tiny_clusters_may_vanish_by_chance(share):
    rng = np.random.default_rng(0)
    x = np.where(rng.random(len(PANEL)) < share, np.nan, PANEL.year)
    data = PANEL.assign(x=x, home=rng.integers(500, size=len(PANEL)))
    assert (data.groupby("home").x.count() == 0).any()
    fit("x", data, cluster="home")
