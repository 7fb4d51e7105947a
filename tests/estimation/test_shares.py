"""The shares of classes, and totals."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

import crossppi_sm as cp

from ..helpers import assert_same, hide, refused

TOPICS = ["Defense", "Health", "Law", "Trade"]
SHARES = np.array([0.4, 0.3, 0.2, 0.1])


def make(size=3000, seed=0):
    rng = np.random.default_rng(seed)
    code = rng.choice(4, size, p=SHARES)
    guess = np.where(rng.random(size) < 0.85, code, rng.integers(4, size=size))
    town = rng.integers(150, size=size)
    weight = rng.uniform(1, 3, size) * (1 + town % 3)
    amount = 20 + weight + town % 5 + 3 * rng.normal(size=size)
    frame = {
        "topic": np.array(TOPICS)[code],
        "guess": np.array(TOPICS)[guess],
        "code": 10 * code,
        "chamber": rng.choice(["House", "Senate"], size),
        "year": 2000 + rng.integers(6, size=size),
        "town": town,
        "region": town % 4,
        "w": weight,
        "amount": amount,
        "forecast": amount + rng.normal(size=size),
    }
    return pd.DataFrame(frame)


FULL = make()
DATA = hide(FULL, "topic", 600)
AMOUNTS = hide(FULL, "amount", 600)


def shares(data=DATA, **options):
    return cp.cross_ppi_mean("topic", data, **{"predictions": "guess"} | options)


@pytest.fixture(scope="module")
def by_chamber():
    return shares(by="chamber")


def test_without_predictions_they_are_the_multinomial_proportions():
    res, counts = shares(lam=0, cov_type="sandwich"), DATA.topic.value_counts()[TOPICS]
    p = counts.to_numpy() / 600
    assert list(res.params.index) == [f"topic[{name}]" for name in TOPICS]
    np.testing.assert_allclose(res.params, p)
    np.testing.assert_allclose(res.cov_params(), (np.diag(p) - np.outer(p, p)) / 600, atol=1e-12)
    np.testing.assert_allclose(res.conf_int().T, proportion_confint(counts, 600, method="wilson"))


@pytest.mark.parametrize("design", [{}, {"weights": "w", "cluster": "town", "strata": "region"}])
def test_at_one_lambda_each_share_is_the_mean_of_its_indicator(design):
    options = {"by": "chamber", "lam": 0.7, "cov_type": "sandwich", **design}
    data = DATA.assign(hit=DATA.guess == "Law")
    one = cp.cross_ppi_mean("I(topic == 'Law')", data, predictions="hit", **options)
    res, names = shares(**options), ["topic[Law]:chamber[House]", "topic[Law]:chamber[Senate]"]
    np.testing.assert_allclose(res.params[names], one.params)
    np.testing.assert_allclose(res.cov_params().loc[names, names], one.cov_params(), atol=1e-12)


@pytest.mark.filterwarnings("ignore:Only 6 clusters")
def test_with_two_way_clusters_a_share_has_about_the_interval_of_its_indicator():
    options = {"by": "chamber", "cluster": ["town", "year"], "lam": 0}
    one, res = cp.cross_ppi_mean("I(topic == 'Law')", DATA, **options), shares(**options)
    np.testing.assert_allclose(res.dof[4:6], one.dof, rtol=0.1)
    np.testing.assert_allclose(res.bse[4:6], one.bse, rtol=0.15)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"predictions": None, "predictors": ["guess"], "folds": 3},
        {
            "predictions": None,
            "predictors": ["guess"],
            "folds": 2,
            "cov_type": "bootstrap",
            "n_boot": 3,
        },
        {"weights": "w", "cluster": "town"},
        {"label_prob": "~ w"},
        {"population": "finite"},
    ],
)
def test_they_sum_to_one_with_no_variance_and_gain_from_predictions(options):
    res = shares(by="chamber", **options)
    sums = np.tile(np.eye(2), 4)
    np.testing.assert_allclose(sums @ res.params, 1)
    np.testing.assert_allclose(sums @ res.cov_params(), 0, atol=1e-10)
    assert (abs(res.params - np.repeat(SHARES, 2)) < 4 * res.bse + 0.01).all()
    assert res.effective_n.mean() > 1.3 * 600


def test_a_costly_group_can_be_imputed_in_place_of_the_class():
    data = hide(FULL.assign(hint=FULL.chamber.mask(FULL.index % 10 == 0, "House")), "chamber", 600)
    res = shares(data, by="chamber", predictions={"chamber": "hint"}, folds=3)
    np.testing.assert_allclose(np.tile(np.eye(2), 4) @ res.params, 1)
    assert (abs(res.params - np.repeat(SHARES, 2)) < 4 * res.bse).all()


def test_numbered_classes_need_c_and_two_classes_give_one_proportion():
    data = hide(FULL, "code", 600).assign(
        f=FULL.guess.map(dict(zip(TOPICS, [0, 10, 20, 30], strict=True)))
    )
    for predictions in ("f", {"code": "f"}):
        res = cp.cross_ppi_mean("C(code)", data, predictions=predictions)
        assert list(res.params.index) == [f"C(code)[{code}]" for code in (0, 10, 20, 30)]
        np.testing.assert_allclose(res.conf_int(), shares().conf_int())
    assert len(cp.cross_ppi_mean("code", data, lam=0).params) == 1
    two = data[~(data.code > 10)]
    res = cp.cross_ppi_mean("C(code)", two, lam=0)
    np.testing.assert_allclose(res.params, [two.code.mean() / 10])


@pytest.mark.parametrize("options", [{}, {"lam": 1}, {"lam": 0}, {"cov_type": "sandwich"}])
def test_a_class_that_a_groups_labels_lack_keeps_an_upper_limit(options):
    data = DATA.assign(topic=DATA.topic.mask((DATA.topic == "Trade") & (DATA.year == 2003)))
    res, name = shares(data, by="year", **options), "topic[Trade]:year[2003]"
    low, high = res.conf_int().to_numpy().T
    assert ((low >= 0) & (low <= res.params) & (res.params <= high) & (high <= 1)).all()
    n = data.topic[data.year == 2003].count()
    assert res.conf_int().loc[name, 0] == 0
    assert 3 / n < res.conf_int().loc[name, 1] < 0.3


def test_an_estimate_below_zero_is_moved_to_zero():
    rows = DATA.topic.notna() & (DATA.index % 3 == 0)  # labeled rows that are wrongly called Trade
    data = DATA.assign(guess=DATA.guess.mask(rows, "Trade"))
    with pytest.warns(cp.LabelingWarning):
        res = shares(data, lam=1)
    assert res.params["topic[Trade]"] == 0
    assert res.params.sum() == pytest.approx(1)


def test_a_test_of_all_the_shares_is_close_to_pearsons():
    res, counts = shares(lam=0, cov_type="sandwich"), DATA.topic.value_counts()[TOPICS]
    test = res.wald_test((np.eye(4), SHARES))
    assert test.df_denom == 3
    assert test.statistic == pytest.approx(stats.chisquare(counts, 600 * SHARES)[0], rel=0.1)
    assert res.conf_set().contains(SHARES)
    assert not res.conf_set().contains(SHARES * [1.1, 1, 1, 1])


def test_two_groups_can_be_compared_in_all_their_shares(by_chamber):
    test = by_chamber.wald_test(np.kron(np.eye(4), [1, -1]))
    assert (test.df_num, test.pvalue > 0.01) == (3, True)
    pairs = by_chamber.t_test_pairwise("topic[Law]:chamber").result_frame
    assert pairs["coef"].iloc[0] == pytest.approx(np.diff(by_chamber.params[4:6])[0])


def test_a_saved_fit_and_dask_give_the_same(by_chamber, tmp_path):
    others = dd.from_pandas(DATA[DATA.topic.isna()].drop(columns="topic"), npartitions=3)
    assert_same(shares(DATA.dropna(), by="chamber", unlabeled=others), by_chamber)
    options = {"by": "chamber", "total": True, "weights": "w", "cluster": "town"}
    totals = shares(DATA.dropna(), unlabeled=others, **options)
    assert_same(totals, shares(**options))
    for res in (by_chamber, totals):
        res.save(tmp_path / "fit.json")
        assert cp.load(tmp_path / "fit.json").summary().as_text() == res.summary().as_text()


def test_compare_plan_backtest_and_choose_labels(by_chamber):
    name = "topic[Law]:chamber[House]"
    naive = by_chamber.compare().loc[(name, "naive"), "estimate"]
    others = DATA[DATA.topic.isna() & (DATA.chamber == "House")]
    assert naive == pytest.approx((others.guess == "Law").mean())
    assert 600 < by_chamber.plan(name, width=0.05).n_labeled < 3000
    model = cp.cross_ppi_mean("topic", by="chamber", predictions="guess")
    table = cp.backtest(model, FULL, 600, trials=3, n_jobs=1)
    assert set(table["term"]) == set(by_chamber.params.index)
    for data in (DATA, DATA.assign(topic=None)):
        batch = cp.choose_labels(model, data, 300, term=name)
        assert (data.chamber[batch["chosen"]] == "House").mean() > 0.6
    assert (
        cp.choose_labels(model, DATA, 300, "topic[Trade]").widths.index[0]
        == by_chamber.params.index[0]
    )
    with refused("is for regressions"):
        by_chamber.predict()


@pytest.mark.parametrize(("by", "n_series"), [(None, 1), ("chamber", 2), ("year", 4)])
def test_the_plot_is_one_chart_of_every_interval(by, n_series):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    res = shares(by=by)
    (axis,) = res.plot()
    assert len(axis.containers) == n_series
    bars = np.concatenate([series[2][0].get_segments() for series in axis.containers])
    limits = bars[:, :, int(by == "year")]
    np.testing.assert_allclose(np.sort(limits, axis=0), np.sort(res.conf_int(), axis=0))
    pyplot.close("all")


def horvitz_thompson(frame, values, cluster):
    """The variance of a weighted sum, for clusters drawn within the regions."""
    totals = values.mul(frame.w, axis=0).groupby([frame.region, cluster]).sum()
    return sum(len(part) * part.cov() for _, part in totals.groupby(level=0))


@pytest.mark.parametrize("cluster", [None, "town"])
@pytest.mark.parametrize("outcome", ["amount", "topic"])
def test_with_every_label_a_total_is_horvitz_and_thompsons(outcome, cluster):
    design = {"weights": "w", "strata": "region", "cluster": cluster, "cov_type": "sandwich"}
    res = cp.cross_ppi_mean(outcome, FULL, by="chamber", total=True, **design)
    columns = pd.get_dummies(FULL.topic) if outcome == "topic" else FULL[["amount"]]
    groups = [FULL.chamber == name for name in ("House", "Senate")]
    values = pd.concat(
        [1.0 * columns[c] * g for c in columns for g in groups], axis=1, ignore_index=True
    )
    np.testing.assert_allclose(res.params, FULL.w @ values)
    units = FULL.town if cluster else FULL.index
    np.testing.assert_allclose(res.cov_params(), horvitz_thompson(FULL, values, units), rtol=1e-6)


def test_a_total_counts_how_its_weights_vary_in_both_ways_of_clustering():
    data = FULL.assign(month=FULL.index % 30, region=0)
    data["w"] *= 1 + data.month % 4
    design = {"weights": "w", "cluster": ["town", "month"], "cov_type": "sandwich"}
    res = cp.cross_ppi_mean("amount", data, total=True, **design)
    by_town, by_month, by_cell = (
        horvitz_thompson(data, data[["amount"]], way)
        for way in (data.town, data.month, 100 * data.town + data.month)
    )
    np.testing.assert_allclose(res.cov_params(), by_town + by_month - by_cell, rtol=0.01)


def test_with_perfect_predictions_a_total_has_the_variance_of_all_the_rows():
    design = {"weights": "w", "strata": "region", "cluster": "town", "cov_type": "sandwich"}
    data = AMOUNTS.assign(f=FULL.amount + 1e-6)
    lam = data.w[data.amount.isna()].sum() / data.w.sum()
    res = cp.cross_ppi_mean("amount", data, total=True, predictions="f", lam=lam, **design)
    np.testing.assert_allclose(res.params, FULL.w @ FULL.amount)
    expected = horvitz_thompson(FULL, FULL[["amount"]], FULL.town)
    np.testing.assert_allclose(res.cov_params(), expected, rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"weights": "w", "population": "finite"}])
def test_a_fixed_sum_of_weights_only_scales_the_mean(options):
    whole = FULL.w.sum() if options else len(FULL)
    for outcome, data, f in (("amount", AMOUNTS, "forecast"), ("topic", DATA, "guess")):
        mean, total = (
            cp.cross_ppi_mean(outcome, data, total=total, predictions=f, **options)
            for total in (False, True)
        )
        np.testing.assert_allclose(total.conf_int(), whole * mean.conf_int())
        np.testing.assert_allclose(total.compare().estimate, whole * mean.compare().estimate)


def olofsson():
    """Table 8 of Olofsson et al. (2014): map classes by row, and reference classes by column."""
    names = ["deforestation", "gain", "forest", "non-forest"]
    counts = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]])
    mapped, seen = np.divmod(np.repeat(np.arange(16), counts.ravel()), 4)
    area, n = np.array([18_000, 13_500, 288_000, 580_500]), counts.sum(axis=1)
    cover = pd.Categorical.from_codes(seen, names)
    plots = pd.DataFrame({"map": np.array(names)[mapped], "cover": cover})
    rest = pd.DataFrame({"map": names, "hectares": area - 0.09 * n, "chance": 0.09 * n / area})
    pixels = plots.assign(hectares=0.09, chance=rest.chance.to_numpy()[mapped])
    return plots.assign(hectares=(area / n)[mapped]), pd.concat([pixels, rest], ignore_index=True)


@pytest.mark.parametrize("form", ["plots", "with the map's totals"])
def test_olofssons_areas(form):
    data = olofsson()[form != "plots"]
    options = {} if form == "plots" else {"label_prob": "chance", "lam": 0}
    res = cp.cross_ppi_mean("cover", data, weights="hectares", strata="map", total=True, **options)
    np.testing.assert_allclose(res.params, [21_158, 11_686, 285_770, 581_386], rtol=1e-4)
    np.testing.assert_allclose(1.96 * res.bse, [6_158, 3_756, 15_510, 16_282], rtol=5e-3)


def test_what_totals_and_shares_cannot_do_is_refused():
    model = cp.cross_ppi_mean("amount", total=True, predictions="forecast")
    with refused("Plan the mean"):
        model.fit(AMOUNTS).plan(width=100)
    with refused("chosen for a mean"):
        cp.choose_labels(model, AMOUNTS, 100)
    with refused("as many as data"):
        cp.backtest(model, FULL, 100, n_unlabeled=500)
    with refused("every row's group"):
        cp.cross_ppi_mean("amount", hide(FULL, "chamber"), "chamber", total=True, labels="chamber")
    with refused("no offset"):
        shares(offset="w")
    with refused("total must be"):
        shares(total="yes")


def test_groups_keep_the_gain_of_a_fair_classifier():
    """Three shares have two free contrasts, and the third must not count as harm."""
    rng = np.random.default_rng(0)
    kind, other = rng.choice(list("abc"), (2, 10_000))
    guess = np.where(rng.random(10_000) < 0.7, kind, other)
    data = hide(pd.DataFrame({"kind": kind, "guess": guess}), "kind", 1000)
    data["g"] = rng.integers(2, size=len(data))
    ours, alone = (
        cp.cross_ppi_mean("kind", data, "g", predictions="guess", lam=lam) for lam in ("auto", 0)
    )
    assert (ours.bse / alone.bse).max() < 0.85


@pytest.mark.parametrize("target", [{"total": True}, {"population": "finite"}])
def test_rows_that_are_left_out_or_given_twice_get_a_warning(target):
    labeled, others = AMOUNTS.dropna(), AMOUNTS[AMOUNTS.amount.isna()]
    options = {"predictions": "forecast"} | target
    with pytest.warns(cp.LabelingWarning, match="'p' says that other rows got none"):
        cp.cross_ppi_mean("amount", labeled.assign(p=0.2), weights="w", label_prob="p", **target)
    with pytest.warns(cp.DataWarning, match="seem to be in `unlabeled` too"):
        cp.cross_ppi_mean("amount", labeled, unlabeled=AMOUNTS.drop(columns="amount"), **options)
    assert cp.cross_ppi_mean("amount", labeled, unlabeled=others, **options).nobs == len(AMOUNTS)


def test_rows_of_a_few_factors_match_by_nature():
    frame = DATA[["topic", "guess", "chamber"]]
    res = shares(frame.dropna(), unlabeled=frame[frame.topic.isna()], total=True)
    assert res.params.sum() == pytest.approx(len(frame))
