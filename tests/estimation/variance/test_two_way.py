"""Two-way and interacted clusters."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.stats.sandwich_covariance import cov_cluster_2groups

import crossppi_sm as cp
from benchmarks import event_studies as study
from crossppi_sm.estimation.variance.two_way import at_least_one_way
from crossppi_sm.results.results import record_of

from ...helpers import Spy, assert_same, refused

BOTH = ["firm", "year"]


def make_panel(n_firms=40, n_years=24):
    """Two rows a cell. Firms and years each shift x, z and y."""
    rng = np.random.default_rng(0)
    firm, year = (np.repeat(each, 2) for each in study.grid(n_firms, np.arange(n_years)))

    def shocks():
        shared = rng.normal(size=n_firms)[firm] + rng.normal(size=n_years)[year]
        return shared + rng.normal(size=len(firm))

    x, z, noise = shocks(), shocks(), rng.normal(size=(3, len(firm)))
    y = (1 + 0.3 * shocks()) * x + shocks()
    frame = pd.DataFrame({"firm": firm, "year": year, "x": x, "z": z, "y": y, "d": z + noise[0]})
    frame = frame.assign(guess=y + 0.5 * noise[1], proxy=x + 0.3 * noise[2], state=firm // 2)
    return frame.assign(w=rng.uniform(0.5, 2, len(y)), draw=rng.random(len(y)))


WHOLE = make_panel()
PANEL = WHOLE.assign(y=WHOLE.y.where(WHOLE.draw < 0.3))


def fit(formula="y ~ x", data=PANEL, cluster=BOTH, **options):
    return cp.cross_ppi_glm(formula, data, cluster=cluster, **{"predictions": "guess"} | options)


def plain(formula, data=WHOLE, **options):
    return fit(formula, data, **{"lam": 0, "cov_type": "sandwich", "predictions": None} | options)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("formula", "n_absorbed"),
    [("y ~ x + z", 0), ("y ~ x | d ~ z", 0), ("y ~ x | firm", 0), ("y ~ x | firm + year", 23)],
)
def test_pyfixests_errors_but_for_its_count_of_coefficients(formula, n_absorbed, weights):
    """We count the effects that do not lie within the main way's clusters, and no covariate."""
    correction = pf.ssc(k_adj=False)
    theirs = pf.feols(formula, WHOLE, {"CRV1": "firm+year"}, weights=weights, ssc=correction)
    res, n = plain(formula, weights=weights), len(WHOLE)
    pd.testing.assert_series_equal(
        res.params, theirs.coef(), check_like=True, check_names=False, check_index_type=False
    )
    factor = np.sqrt(n / (n - n_absorbed))
    np.testing.assert_allclose(res.bse[theirs.se().index], theirs.se() * factor, rtol=1e-5)


def test_a_logit_has_statsmodels_three_terms():
    data = WHOLE.assign(y=(WHOLE.y > 0).astype(int))
    theirs = smf.glm("y ~ x", data, family=sm.families.Binomial()).fit()
    expected = cov_cluster_2groups(theirs, data.firm, data.year, use_correction=False)[0]
    found = plain("y ~ x", data, family="binomial").cov_params()
    np.testing.assert_allclose(found, expected * 24 / 23, rtol=1e-5)


def test_with_predictions_it_is_the_sum_of_three_one_way_fits():
    def variance(cluster, count):
        res = fit(cluster=cluster, lam=0.6, cov_type="sandwich")
        return res.cov_params() * (count - 1) / count

    n_cells = PANEL.dropna().groupby(BOTH).ngroups
    expected = variance("firm", 40) + variance("year", 24) - variance("firm^year", n_cells)
    np.testing.assert_allclose(variance(BOTH, 24), expected)


def test_every_spelling_and_order_gives_one_fit():
    expected = fit()
    for cluster in (("year", "firm"), "firm + year", "~ year+`firm`"):
        assert_same(fit(cluster=cluster), expected)
    assert_same(fit(data=PANEL.set_index(BOTH)), expected)
    odd = PANEL.rename(columns={"firm": "a + b", "year": "c^d"})
    assert_same(fit(data=odd, cluster=["a + b", "c^d"]), expected)
    for one_way in (["firm"], ["firm", "firm"]):
        assert_same(fit(cluster=one_way), fit(cluster="firm"))


def test_interacted_clusters_and_a_column_of_that_name():
    data = PANEL.assign(cell=PANEL.state * 100 + PANEL.year, region=PANEL.state % 3)
    for options in ({}, {"strata": "region"}):
        assert_same(*(fit(data=data, cluster=c, **options) for c in ("state^year", "cell")))
    assert_same(*(fit(data=data, cluster=c) for c in ("state^year + firm", ["cell", "firm"])))
    for name in ("state^year", "firm + year"):
        assert_same(fit(data=data.assign(**{name: data.firm}), cluster=name), fit(cluster="firm"))


def test_nested_ways_are_the_coarser_one():
    assert_same(plain("y ~ x", cluster=["firm", "state"]), plain("y ~ x", cluster="state"))


def test_the_floor_holds_for_every_contrast_and_ignores_units():
    rng = np.random.default_rng(0)
    first, second, cells = (m.T @ m for m in (rng.normal(size=(k, 4)) for k in (2, 9, 30)))
    assert np.linalg.eigvalsh(first + second - cells)[0] < 0
    found = at_least_one_way(first, second, cells)
    for least in (first, second, first + second - cells):
        assert np.linalg.eigvalsh(found - least)[0] > -1e-9
    change = rng.normal(size=(4, 4))
    moved = at_least_one_way(*(change @ v @ change.T for v in (first, second, cells)))
    np.testing.assert_allclose(moved, change @ found @ change.T)


@pytest.mark.parametrize("cov_type", ["jackknife", "sandwich"])
def test_the_covariance_is_positive_where_the_three_terms_are_not(cov_type):
    formula = "y ~ x + i(year)"
    theirs = smf.ols("y ~ x + C(year)", WHOLE).fit()
    assert np.linalg.eigvalsh(cov_cluster_2groups(theirs, WHOLE.firm, WHOLE.year)[0])[0] < 0
    with pytest.warns(cp.SmallSampleWarning, match=r"of 'year', so the intervals for 'i\(year\)'"):
        res, one_way = (plain(formula, cluster=c, cov_type=cov_type) for c in (BOTH, "firm"))
    assert np.linalg.eigvalsh(res.cov_params())[0] > 0
    assert (res.bse >= one_way.bse).all()


def test_degrees_of_freedom():
    assert fit().dof.between(10, 23).all()
    with pytest.warns(cp.SmallSampleWarning, match="Only 8 clusters .* of 'year'"):
        assert fit(data=PANEL[PANEL.year < 8]).dof.max() <= 7
    # Three years carry this coefficient, though the main way is the firms.
    frame = PANEL.assign(policy=PANEL.year < 3, y=PANEL.y + 9 * (PANEL.year == 1))
    with pytest.warns(cp.SmallSampleWarning, match="fewer than 5 clusters"):
        assert fit("y ~ policy", frame).dof["policy"] < 4


@pytest.mark.parametrize("cluster", [BOTH, BOTH[::-1]])
@pytest.mark.parametrize("way", BOTH)
def test_a_coefficient_that_few_clusters_of_either_way_decide(way, cluster):
    with pytest.warns(cp.SmallSampleWarning, match=f"fewer than 5 clusters of '{way}'.*'policy'"):
        fit("y ~ policy", PANEL.assign(policy=PANEL[way] < 2), cluster)
    with pytest.warns(cp.SmallSampleWarning, match=f"'dose' .* two labeled clusters of '{way}'"):
        fit("y ~ dose", PANEL.assign(dose=PANEL.z + 50 * (PANEL[way] == 3)), cluster)
    assert not record_of(fit("y ~ policy", PANEL.assign(policy=PANEL[way] < 5), cluster)).warnings


def test_few_years_are_no_trouble_in_a_finite_population():
    res = fit("y ~ policy", PANEL.assign(policy=PANEL.year < 2), population="finite")
    assert not record_of(res).warnings


@pytest.mark.filterwarnings("ignore:Only 9 clusters")
def test_the_years_of_an_event_study_add_little():
    frame = study.event_panel(np.random.default_rng(0))
    with pytest.warns(cp.SmallSampleWarning, match="fewer than 5 clusters of 'year'"):
        res, by_firm = (study.fit(study.EVENT_STUDY, frame, c) for c in (BOTH, "firm"))
    assert (res.bse / by_firm.bse).between(0.8, 1.3).all()
    assert res.dof.between(6, 8).all()


def test_an_instrument_is_as_weak_as_its_weaker_way():
    by_year = WHOLE.groupby("year").z.transform("mean")
    data = PANEL.assign(z=by_year, d=WHOLE.d + 2 * by_year.map(np.sin))
    both, by_firm, by_year = (
        record_of(fit("y ~ [d ~ z]", data, cluster, lam=0.6)).first_stage_f["d"]
        for cluster in (BOTH, *BOTH)
    )
    assert both == pytest.approx(by_year, rel=0.05)
    assert both < by_firm / 2


OTHER_MODELS = {
    "mean": lambda **o: cp.cross_ppi_mean("y", PANEL, predictions="guess", **o),
    "share": lambda **o: cp.cross_ppi_mean("I(y > 0)", PANEL, predictions={"y": "guess"}, **o),
    "quantiles": lambda **o: cp.cross_ppi_quantile(
        "y", PANEL, [0.4, 0.6], predictions="guess", **o
    ),
    "quantreg": lambda **o: cp.cross_ppi_quantreg("y ~ x", PANEL, predictions="guess", **o),
    "mnlogit": lambda **o: cp.cross_ppi_mnlogit("np.digitize(y, [-1, 1]) ~ x", PANEL, lam=0, **o),
    "estimated probabilities": lambda **o: fit(label_prob="~ z", **o),
    "imputed covariate": lambda **o: fit(
        data=WHOLE.assign(x=WHOLE.x.where(PANEL.y.notna())),
        predictions={"x": "proxy"},
        lam=0.6,
        **o,
    ),
}


@pytest.mark.parametrize("name", OTHER_MODELS)
def test_every_model_counts_both_ways(name):
    """The two ways' variances should about add up, since the cells' is small beside them."""
    both, *ways = (np.ravel(OTHER_MODELS[name](cluster=c).bse) ** 2 for c in (BOTH, *BOTH))
    assert 0.6 < both.sum() / np.sum(ways) < 1.1
    assert both.sum() > 1.1 * max(way.sum() for way in ways)


def test_marginal_effects_and_the_score_test_count_both_ways():
    fits = [fit("y ~ x * z", cluster=cluster, lam=0.6) for cluster in (BOTH, *BOTH)]
    both, *ways = (res.get_margeff().margeff_se ** 2 for res in fits)
    np.testing.assert_allclose(both, np.sum(ways, axis=0), rtol=0.25)
    res = plain("y ~ x")
    near = res.params + 1e-3 * res.bse
    wald = res.wald_test((np.eye(2), near)).statistic
    assert res.score_test(near).statistic == pytest.approx(wald, rel=0.01)


@pytest.mark.parametrize(
    ("is_labeled", "way"),
    [(WHOLE.draw < 0.3, "firm"), (WHOLE.year % 6 != 2, "year"), (WHOLE.firm % 2 == 0, "firm")],
)
def test_folds_keep_apart_the_way_that_labels_went_by(is_labeled, way):
    log, data = [], WHOLE.assign(y=WHOLE.y.where(is_labeled))
    fit(data=data, predictions=None, learner=Spy(log), predictors=["guess", *BOTH], folds=2)
    first, second = (set(record["trained"][way]) for record in log)
    assert not first & second


def test_on_dask_and_in_a_second_table():
    labeled, rest = PANEL.dropna(), PANEL[PANEL.y.isna()].drop(columns="y")
    rest = rest.assign(year=rest.year.map("{:02d}".format))
    for cluster in (BOTH, "state^year"):
        lazy = dd.from_pandas(rest, npartitions=3)
        assert_same(fit(data=labeled, unlabeled=lazy, cluster=cluster), fit(cluster=cluster))


def test_the_summary_and_saving(tmp_path):
    res = fit(cluster=["year", "firm"])
    assert "firm (40), year (24)" in res.summary().as_text()
    assert "state^year (480)" in fit(cluster="state^year").summary().as_text()
    res.save(tmp_path / "fit.json")
    for copy in (cp.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        assert copy.summary().as_text() == res.summary().as_text()
        assert copy.wald_test(np.eye(2)).pvalue == res.wald_test(np.eye(2)).pvalue


def test_a_finite_population_has_only_the_labeling_to_cluster():
    assert_same(*(fit(cluster=cluster, population="finite") for cluster in (BOTH, "firm")))


def test_choosing_labels_expects_the_two_way_width():
    def expected_width(cluster):
        model = cp.cross_ppi_glm("y ~ x", predictions="guess", cluster=cluster)
        return np.asarray(cp.choose_labels(model, PANEL, 100).widths)[-1, 0]

    both, by_firm = expected_width(BOTH), expected_width("firm")
    assert both > 1.1 * by_firm
    assert both == pytest.approx(np.ptp(fit().conf_int().loc["x"]), rel=0.25)


def test_backtests():
    def run(cluster, **options):
        model = cp.cross_ppi_glm("y ~ x", predictions="guess", cluster=cluster)
        return cp.backtest(model, WHOLE, [300], 3, methods=["default"], n_jobs=1, **options)

    with refused("replace=False"):
        run(BOTH)
    assert run(BOTH, replace=False)["width"].gt(1.5 * run("state^year")["width"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": [*BOTH, "state"]}, "one way or two, not 3"),
        ({"cluster": "firm + yaer"}, "no column 'yaer'.*'year'"),
        ({"cluster": "firm +"}, "no column 'firm \\+'"),
        ({"cluster": list(WHOLE.firm)}, "name of a column"),
        ({"cluster": []}, "name of a column"),
        ({"strata": "state"}, "within strata"),
        ({"data": PANEL.assign(year=PANEL.year.where(PANEL.index > 0))}, "'year' has missing"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with refused(message):
        fit(**options)


def test_no_plan():
    with refused("plan cannot serve two-way"):
        fit().plan("x", width=0.1)
