"""The allowance for errors that the labels have not shown."""

import numpy as np
import pandas as pd
import pytest

import crossppi_sm as cp
from benchmarks.common import keep_labels
from crossppi_sm.estimation.variance.extreme_clusters import ErrorLimits

pytestmark = pytest.mark.filterwarnings("ignore:.*equal the labels")


@pytest.fixture
def perfect():
    rng = np.random.default_rng(0)
    y = 1.0 * (rng.random(20_000) < 0.4)
    return pd.DataFrame({"y": y, "f": y, "g": np.arange(20_000) % 4})


def allowance(formula, data, **options):
    """What the default variance adds to the sandwich, for each coefficient."""
    fits = [
        cp.cross_ppi_glm(formula, data, predictions="f", cov_type=kind, **options)
        for kind in ("jackknife", "sandwich")
    ]
    return (fits[0].bse ** 2 - fits[1].bse ** 2).to_numpy()


def test_three_errors_are_charged_once(perfect):
    data = keep_labels(perfect, "y", 400)
    assert allowance("y ~ 1", data) * 400**2 == pytest.approx([3], rel=0.05)
    assert allowance("y ~ 0 + C(g)", data) * 100**2 == pytest.approx([0.75] * 4, rel=0.1)


def test_errors_seen_in_one_group_do_not_vouch_for_another(perfect):
    data = keep_labels(perfect, "y", 800)
    data.loc[(data.g > 0) & (data.index % 7 == 0), "f"] = 1 - data.f
    assert allowance("y ~ 0 + C(g)", data, lam=0.96)[0] * 200**2 == pytest.approx(3, rel=0.05)


def test_a_cluster_is_one_unit(perfect):
    """Five copies of each row, in one cluster, get the allowance of that row."""
    single = keep_labels(perfect[:4_000], "y", 100).assign(c=np.arange(4_000))
    copies = pd.concat([single] * 5, ignore_index=True)
    assert allowance("y ~ 1", copies, cluster="c") == pytest.approx(
        allowance("y ~ 1", single), rel=0.05
    )


def test_errors_in_light_rows_do_not_vouch_for_heavy_ones():
    """150 labels in each predicted class: many false positives, and no false negative."""
    f = 1.0 * (np.arange(10_000) < 300)
    place = np.where(f == 1, np.arange(10_000), np.arange(10_000) - 300)
    y = np.where(place < 150, f * (place % 3 > 0), np.nan)
    data = pd.DataFrame({"y": y, "f": f, "p": np.where(f == 1, 0.5, 150 / 9_700)})
    res = cp.cross_ppi_mean("y", data, predictions="f", label_prob="p")
    assert res.conf_int().iloc[0, 1] > 0.02 + 0.97 * 3 / 150 * 0.95
    with pytest.warns(cp.SmallSampleWarning, match="By their weights, only about 3"):
        cp.cross_ppi_mean("y", data, label_prob="p", lam=0)


def test_a_rounded_reading_is_not_taken_for_flawless_but_a_forecast_is_not_charged():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 10_000))
    data = keep_labels(pd.DataFrame({"y": 50 * (a + b), "a": a, "b": b}), "y", 100)
    read = cp.cross_ppi_mean("y", data.assign(f=(50 * (a + b)).round()), predictions="f")
    # Three errors, each a swap of two labels, beside the sampling of 10,000 rows.
    assert read.bse.iloc[0] ** 2 / 5_000 == pytest.approx(6 / 100**2 + 1 / 10_000, rel=0.3)
    assert cp.cross_ppi_mean("y", data, folds=5).bse.iloc[0] < read.bse.iloc[0] / 2


def test_a_group_with_equal_labels_reaches_their_value(perfect):
    data = keep_labels(perfect, "y", 80)
    data.loc[data.g == 0, "y"] *= 0
    data.loc[data.g == 0, "f"] = 1.0 * ((data.index >= 80) & (data.index % 100 == 0))[data.g == 0]
    with pytest.warns(cp.SmallSampleWarning, match="are equal"):
        res = cp.cross_ppi_mean("y", data, by="g", predictions="f")
    assert res.params.iloc[0] > 0 and res.conf_int().iloc[0, 0] == 0
    assert res.pvalues.iloc[0] > 0.05 and res.effective_n.iloc[0] == 80


@pytest.mark.filterwarnings("ignore:Missing values in 'x' dropped whole groups")
@pytest.mark.parametrize("left_out", ["w", "x"])
def test_a_domain_keeps_its_clusters_in_the_design(left_out):
    """As R's survey does: the third cluster of each stratum counts, with a total of 0."""
    c = np.arange(1_350) % 45
    y = c // 3 + np.random.default_rng(0).normal(size=1_350)
    data = pd.DataFrame({"y": y, "c": c, "s": c // 3, "w": 1.0, "x": 0.0})
    data.loc[c % 3 == 2, left_out] = 0 if left_out == "w" else np.nan
    options = {"weights": "w", "offset": "x", "cluster": "c", "strata": "s"}
    res = cp.cross_ppi_mean("y", data, lam=0, cov_type="sandwich", **options)
    inside = c % 3 < 2
    totals = np.bincount(c, inside * (y - y[inside].mean())).reshape(15, 3) / inside.sum()
    assert res.bse.iloc[0] ** 2 == pytest.approx(3 * totals.var(axis=1, ddof=1).sum())


def test_an_error_runs_through_a_cluster_only_as_far_as_the_reading_is_exact():
    rng = np.random.default_rng(0)
    y, blur = rng.normal(size=(2, 20_000))
    data = keep_labels(pd.DataFrame({"y": y, "c": np.arange(20_000) // 10}), "y", 400)
    exact, rough = (
        allowance("y ~ 1", data.assign(f=y + noise * blur), cluster="c")[0]
        for noise in (0.01, 0.15)
    )
    assert 0 < rough < exact / 4


def test_a_cluster_errs_no_further_than_the_extreme_clusters_differ():
    """Clusters of 20 hold 9 or 11 events, so labels and predictions are each 1 from their mean."""
    c = np.arange(40_000) // 20
    y = 1.0 * (np.arange(40_000) % 20 < 9 + 2 * (c % 2))
    data = keep_labels(pd.DataFrame({"y": y, "f": y, "c": c}), "y", 4_000)
    assert allowance("y ~ 1", data, cluster="c") * 4_000**2 == pytest.approx([3 * 2**2], rel=0.05)

    # One unlabeled cluster in 50 is called no throughout, which is 10 from the mean.
    wild = data.assign(f=y * ((c < 200) | (c % 50 > 0)))
    assert allowance("y ~ 1", wild, cluster="c")[0] * 4_000**2 > 150


def test_one_row_can_err_however_alike_the_clusters_are():
    limits = ErrorLimits(np.eye(1), np.eye(1), np.zeros((2, 1)), np.array([1, 4]))
    assert limits.applied_to(np.array([[1.0], [-4.0]])).tolist() == [[1], [-1]]


@pytest.mark.filterwarnings("ignore::crossppi_sm.CrossPPIWarning")
@pytest.mark.parametrize("n_labeled", [4, 8])
def test_with_more_shares_than_clusters_the_order_and_the_weights_scale_are_immaterial(n_labeled):
    rng = np.random.default_rng(0)
    kind, other = rng.choice(list("abcd"), (2, 1_500))
    guess = np.where(rng.random(1_500) < 0.9, kind, other)
    data = pd.DataFrame({"kind": kind, "guess": guess, "c": np.arange(1_500) // 15, "w": 1.0})
    data = keep_labels(data.assign(group=rng.integers(3, size=1_500)), "kind", 15 * n_labeled)
    options = {"predictions": "guess", "cluster": "c", "weights": "w"}
    first, second = (
        cp.cross_ppi_mean("kind", frame, "group", **options).bse.to_numpy()
        for frame in (data, data[::-1].assign(w=1_000.0))
    )
    assert first == pytest.approx(second, rel=1e-6)
