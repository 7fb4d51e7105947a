"""Groups whose labels are equal, or nearly so."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import crossppi_sm as cp

from ..helpers import data_file

pytestmark = pytest.mark.filterwarnings("ignore::crossppi_sm.SmallSampleWarning")


def overshooting(value):
    """In group a every label is `value`, and the unlabeled rows' predictions are nearer to it."""
    rng, row = np.random.default_rng(0), np.arange(2000)
    group = np.where(row % 2, "a", "b")
    y = np.where(group == "a", value, rng.integers(2, size=2000))
    f = np.abs(y - np.where(row < 200, 0.2, 0.17) * rng.random(2000))
    return pd.DataFrame({"y": np.where(row < 200, y, np.nan), "f": f, "g": group})


@pytest.mark.parametrize("total", [False, True])
@pytest.mark.parametrize("lam", ["auto", 1])
@pytest.mark.parametrize("value", [0, 1])
def test_a_proportion_lies_within_its_limits(value, lam, total):
    res = cp.cross_ppi_mean("y", overshooting(value), "g", predictions="f", lam=lam, total=total)
    assert res.params.between(*res.conf_int().T.to_numpy()).all()
    assert 0 <= res.params["g[a]"] <= (1000 + 1e-9 if total else 1)


def test_so_does_one_without_groups():
    data = overshooting(1).query("g == 'a'").copy()
    data.loc[1, ["y", "f"]] = 0
    res = cp.cross_ppi_mean("y", data, predictions="f", lam=1)
    assert res.params["y"] == res.conf_int().loc["y", 1] == 1


def ratings():
    groups = {"equal": [5] * 10, "nearly": [5] * 9 + [4], "spread": [1, 2, 3, 4, 5] * 12}
    return pd.DataFrame([(g, y) for g, ys in groups.items() for y in ys], columns=["g", "y"])


def test_a_tied_group_has_the_variance_of_two_stray_labels():
    data = ratings()
    res = cp.cross_ppi_mean("y", data, "g", lam=0)
    for name, mean in (("g[equal]", 5), ("g[nearly]", 4.9)):
        assert res.bse[name] == pytest.approx(np.sqrt(2 * np.mean((data.y - mean) ** 2)) / 10)
    hc3 = smf.ols("y ~ 0 + g", data).fit(cov_type="HC3")
    assert res.bse["g[spread]"] == pytest.approx(hc3.bse["g[spread]"], rel=0.01)


def test_groups_far_apart_keep_their_own_errors():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.repeat(["a", "b"], 50), "y": rng.poisson(np.repeat([3, 90], 50))})
    res = cp.cross_ppi_mean("y", data, "g", lam=0)
    np.testing.assert_allclose(res.bse, data.groupby("g").y.sem(), rtol=0.02)


def test_an_amount_that_is_often_zero_keeps_its_own_error():
    rng = np.random.default_rng(0)
    wages = np.append(rng.exponential(5, 100) * (rng.random(100) < 0.3), rng.normal(2e4, 5e3, 100))
    data = pd.DataFrame({"g": np.repeat(["child", "adult"], 100), "y": wages})
    res = cp.cross_ppi_mean("y", data, "g", lam=0)
    np.testing.assert_allclose(res.bse, data.groupby("g").y.sem(), rtol=0.02)


def test_a_width_of_zero_is_not_compared_with():
    data = pd.concat([ratings()] * 5, ignore_index=True)
    data["f"] = data.y + np.random.default_rng(0).normal(size=len(data)) / 2
    data.loc[80:, "y"] = np.nan
    res = cp.cross_ppi_glm("y ~ 0 + g", data, predictions="f", lam=1)
    assert 0.5 < res.glance().loc[0, "width.ratio"] < 2


def test_ratings_in_many_groups_cover():
    whole = pd.read_csv(data_file("summeval.csv.gz"))
    truth, covered = whole.groupby(["system", "aspect"]).human.mean(), []
    names = [f"system[{system}]:aspect[{aspect}]" for system, aspect in truth.index]
    for seed in range(5):
        data = whole.sample(frac=1, replace=True, random_state=seed, ignore_index=True)
        data.loc[640:, "human"] = np.nan
        res = cp.cross_ppi_mean("human", data, ["system", "aspect"], predictions="gpt_4o")
        low, high = res.conf_int().loc[names].T.to_numpy()
        covered.append(truth.between(low, high).mean())
        assert (high - low).min() > 0.2 and res.glance().loc[0, "width.ratio"] < 2
    assert np.mean(covered) > 0.92
