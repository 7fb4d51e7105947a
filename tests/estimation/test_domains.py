"""Totals of a domain, and counts of rows."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import crossppi_sm as cp

from ..helpers import assert_same, refused

pytestmark = pytest.mark.filterwarnings("ignore:.* were dropped, for")

ROW = np.arange(1000)
SURVEY = pd.DataFrame(
    {
        "y": 10 + 2 * np.sin(ROW**2),
        "change": 2 * np.sin(ROW**2),
        "one": 1,
        "kind": np.array(["x", "y", "z"])[ROW % 7 % 3],
        "side": np.where(ROW % 3 == 0, "b", "a"),
        "w": 2 + np.cos(ROW**2 / 3),
        "town": ROW // 10,
        "region": ROW // 250,
    }
)
INSIDE = np.sin(SURVEY.town**2) + np.cos(ROW) / 4 > 0.6
DOMAIN = SURVEY.assign(w=SURVEY.w * INSIDE)

# From R's survey 4.1.1, with SURVEY as d, and ~1 or NULL for None:
#   s <- subset(svydesign(ids = ~town, strata = ~region, weights = ~w, data = d), inside)
#   SE(svytotal(~y + change + one + kind, s))
R_TOTALS = {
    (None, None): [305.457, 48.4012, 30.0865, 20.5702, 18.3503, 18.8626],
    (None, "region"): [304.228, 48.437, 29.9787, 20.5494, 18.3636, 18.8557],
    ("town", None): [812.423, 58.119, 80.3434, 34.5605, 24.9792, 25.7607],
    ("town", "region"): [818.516, 58.7038, 81.0017, 34.7797, 25.2588, 25.8947],
}
#   c(SE(svyby(~y, ~side, s, svytotal)), SE(svyby(~one, ~side, s, svytotal)))
R_BY_SIDE = {
    (None, None): [260.858, 199.484, 25.6132, 19.8451],
    (None, "region"): [260.673, 199.197, 25.5899, 19.8296],
    ("town", None): [545.371, 290.549, 53.7127, 29.0195],
    ("town", "region"): [550.998, 290.901, 54.2433, 29.1508],
}


def total(outcome, data, by=None, **options):
    return cp.cross_ppi_mean(outcome, data, by, **{"total": True, "weights": "w"} | options)


@pytest.mark.parametrize(("cov_type", "rtol"), [("sandwich", 1e-3), ("jackknife", 1e-2)])
@pytest.mark.parametrize(("cluster", "strata"), R_TOTALS)
def test_a_domain_of_zero_weights_has_the_errors_of_r(cluster, strata, cov_type, rtol):
    design = {"cluster": cluster, "strata": strata, "cov_type": cov_type}
    errors = [total(name, DOMAIN, **design).bse for name in ("y", "change", "one", "kind")]
    np.testing.assert_allclose(np.hstack(errors), R_TOTALS[cluster, strata], rtol)


@pytest.mark.parametrize(("cluster", "strata"), R_BY_SIDE)
def test_rows_without_a_group_count_as_zeros(cluster, strata):
    data = SURVEY.assign(side=SURVEY.side.where(INSIDE))
    fits = [total(name, data, "side", cluster=cluster, strata=strata) for name in ("y", "one")]
    np.testing.assert_allclose(np.hstack([f.bse for f in fits]), R_BY_SIDE[cluster, strata], 1e-2)
    np.testing.assert_allclose(fits[1].params, data.groupby("side").w.sum())


def test_a_domain_counts_in_both_ways_of_clustering():
    data = DOMAIN.assign(month=ROW % 31)
    data["w"] *= data.month % 4 > 0
    res = total("one", data, cluster=["town", "month"])
    sums = [data.groupby(way).w.sum() for way in ("town", "month", ["town", "month"])]
    by_town, by_month, by_cell = (len(each) * each.var() for each in sums)
    assert res.bse.iloc[0] ** 2 == pytest.approx(by_town + by_month - by_cell)


@pytest.mark.parametrize("cluster", [None, "town"])
def test_the_rest_of_the_survey_may_be_in_any_table(cluster):
    data = DOMAIN.assign(f=DOMAIN.y + np.cos(ROW), y=DOMAIN.y.where(ROW % 2 == 0))
    options = {"predictions": "f", "cluster": cluster}
    res, labeled, others = total("y", data, **options), data.dropna(), data[data.y.isna()]
    assert res.bse.iloc[0] == pytest.approx(R_TOTALS[cluster, None][0], rel=0.03)
    assert_same(res, total("y", labeled, unlabeled=others, **options))
    assert_same(res, total("y", dd.from_pandas(data, 3), **options))


def test_a_statistic_that_sums_a_domain_names_the_way_to_its_error():
    options = {"labels": "y", "weights": "w", "lam": 0}
    with pytest.warns(cp.DataWarning, match="count the others as zeros"):
        cp.cross_ppi_statistic(lambda d, weights: d.y @ weights, DOMAIN, **options)
    cp.cross_ppi_statistic(lambda d, weights: np.average(d.y, weights=weights), DOMAIN, **options)
    data = SURVEY.assign(inside=INSIDE)
    res = cp.cross_ppi_statistic(lambda d, weights: d.y * d.inside @ weights, data, **options)
    assert res.bse.iloc[0] == pytest.approx(R_TOTALS[None, None][0], rel=0.15)


@pytest.mark.parametrize(("option", "column"), [("cluster", "town"), ("strata", "region")])
def test_the_other_rows_need_their_place_in_the_design(option, column):
    data = DOMAIN.assign(**{column: DOMAIN[column].where(INSIDE)})
    with pytest.warns(cp.DataWarning, match=f"cannot count as zeros.*'{column}'"):
        total("y", data, **{option: column})
    total("y", data, total=False, lam=0, **{option: column})


def test_blank_lines_are_not_units():
    assert_same(total("y", SURVEY), total("y", SURVEY.reindex(range(1200))))


@pytest.mark.filterwarnings("ignore::crossppi_sm.LabelingWarning")
def test_a_domain_covers_with_few_labels():
    covered = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        y = 10 + rng.normal(size=1000)
        data = pd.DataFrame({"y": y, "f": y + rng.normal(size=1000), "w": rng.random(1000) < 0.3})
        data.loc[250:, "y"] = np.nan
        low, high = total("y", data, predictions="f").conf_int().iloc[0]
        covered.append(low <= 3000 <= high)
    assert np.mean(covered) > 0.88


@pytest.mark.parametrize("value", [1, True, 2.5])
def test_a_count_with_some_labels_says_what_it_assumes(value):
    data = SURVEY[["w"]].assign(one=pd.Series(value, ROW[:200]))
    with pytest.warns(cp.SmallSampleWarning, match="takes the 800 unlabeled rows to be the same"):
        res = total("one", data)
    assert res.params.iloc[0] == pytest.approx(value * data.w.sum())
    assert res.bse.iloc[0] == pytest.approx(value * data.w.std() * 1000**0.5, rel=1e-3)


def test_equal_labels_are_refused_unless_they_count_rows():
    with refused("uncertainty cannot be measured"):
        total("event", SURVEY.assign(event=np.where(ROW < 200, 0, np.nan)))
    with refused("uncertainty cannot be measured"):
        cp.cross_ppi_mean("one", SURVEY, lam=0)
