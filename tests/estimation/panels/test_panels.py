"""Fixed effects and instruments."""

import pickle
import re
from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf

import crossppi_sm as cp
from benchmarks import fixed_effects as study
from benchmarks import fixed_effects_rules as rules
from benchmarks.common import CheapRidge, repeat
from crossppi_sm.estimation.panels.pairs import Pairs
from crossppi_sm.results.results import record_of

from ...helpers import assert_same, refused

pytestmark = pytest.mark.filterwarnings("ignore:.*singleton fixed effect")
N, LABELED = 3000, 900


@pytest.fixture(scope="module")
def whole():
    rng = np.random.default_rng(0)
    worker = (400 * rng.random(N) ** 1.5).astype(int)
    firm, year = rng.integers([25, 6], size=(N, 2)).T
    x, z1, z2, skill, noise, shock = rng.normal(size=(6, N))
    effect = rng.normal(size=400)[worker] + rng.normal(size=25)[firm] + 0.3 * year
    d = z1 + 0.5 * z2 + 0.5 * skill + 0.3 * effect + shock
    frame = pd.DataFrame({"x": x + 0.5 * effect, "d": d, "z1": z1, "z2": z2, "skill": skill})
    frame = frame.assign(worker=worker, firm=[f"f{j}" for j in firm], year=year)
    frame = frame.assign(w=rng.uniform(0.5, 2, N), kind=rng.choice(list("abc"), N))
    y = frame.x + 0.5 * d + effect + skill + 0.6 * noise
    return frame.assign(y=y, f=1.3 * frame.x + 0.5 * d + skill + 0.7 * effect)


@pytest.fixture(scope="module")
def panel(whole):
    return study.hide(whole, "y", np.arange(N) < LABELED)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + d | worker",
        "y ~ x + kind | worker + year",
        "y ~ x * d | worker + firm + year",
        "y ~ x | firm^year",
        "y ~ x | d ~ z1",
        "y ~ x | worker + year | d ~ z1 + z2",
    ],
)
def test_without_predictions_it_is_pyfixest(panel, formula, weights):
    for cluster in (None, "worker"):
        ours = cp.cross_ppi_glm(
            formula, panel, lam=0, cov_type="sandwich", weights=weights, cluster=cluster
        )
        theirs = pf.feols(
            formula,
            panel[:LABELED],
            {"CRV1": cluster} if cluster else "hetero",
            weights=weights,
            fixef_tol=1e-12,
        )
        np.testing.assert_allclose(ours.params, theirs.coef()[ours.params.index], rtol=1e-6)
        ratio = ours.bse / theirs.se()[ours.params.index]
        np.testing.assert_allclose(ratio, ratio.iloc[0], rtol=1e-6)
        assert ratio.iloc[0] == pytest.approx(1, abs=0.01)


def test_the_equation_is_a_regression_of_the_pseudo_outcome(panel):
    res = cp.cross_ppi_glm(
        "y ~ x | worker + year | d ~ z1 + z2", panel, predictions="f", lam=1 - LABELED / N
    )
    pseudo = panel.assign(y=panel.f + (N / LABELED * (panel.y - panel.f)).fillna(0))
    expected = pf.feols("y ~ x | worker + year | d ~ z1 + z2", pseudo, fixef_tol=1e-12).coef()
    np.testing.assert_allclose(res.params, expected[res.params.index], rtol=1e-6)


def test_few_groups_give_what_their_dummies_give(panel):
    absorbed, dummies = (
        cp.cross_ppi_glm(formula, panel, predictions="f", lam=1)
        for formula in ("y ~ x + d | year", "y ~ x + d + C(year)")
    )
    names = absorbed.params.index
    assert (np.abs(absorbed.params - dummies.params[names]) < 0.1 * absorbed.bse).all()
    np.testing.assert_allclose(absorbed.bse, dummies.bse[names], rtol=0.05)


def effective_f(frame, endogenous, exogenous, instruments):
    """Montiel Olea and Pflueger's, which for one instrument is the robust F."""
    short = smf.ols(f"{endogenous} ~ {exogenous}", frame).fit()
    first = smf.ols(f"{endogenous} ~ {exogenous} + {instruments}", frame).fit(cov_type="HC0")
    names = first.params.index.difference(short.params.index)
    z, x = first.model.exog[:, first.params.index.get_indexer(names)], short.model.exog
    z = z - x @ np.linalg.lstsq(x, z, rcond=None)[0]
    return (short.ssr - first.ssr) / np.trace(first.cov_params().loc[names, names] @ (z.T @ z))


def test_the_first_stage_f_of_one_instrument_is_the_robust_one(panel):
    res = cp.cross_ppi_glm("y ~ x | d ~ z1", panel, predictions="f")
    expected = smf.ols("d ~ x + z1", panel).fit(cov_type="HC0").f_test("z1 = 0")
    assert record_of(res).first_stage_f == {"d": pytest.approx(float(expected.fvalue))}


@pytest.mark.filterwarnings("ignore::crossppi_sm.SmallSampleWarning")
@pytest.mark.parametrize("instruments", ["C(meeting)", "I(meeting % 2 == 0) + C(meeting // 2)"])
def test_instruments_that_mark_the_clusters_have_one_f(panel, instruments):
    frame = panel.assign(meeting=np.random.default_rng(0).integers(30, size=N))
    with pytest.warns(cp.DataWarning, match="weak for 'd'") as caught:
        res = cp.cross_ppi_glm(
            f"y ~ 1 | d ~ {instruments}", frame, predictions="f", cluster="meeting"
        )
    f = record_of(res).first_stage_f["d"]
    assert f == pytest.approx(effective_f(frame, "d", "1", instruments))
    assert any(f"first-stage F is {f:.1f}," in str(each.message) for each in caught)
    assert re.search(rf"First-stage F, d: +{f:.1f}\b", str(res.summary()))


def test_the_first_stage_f_is_the_effective_one_on_all_rows(panel):
    res = cp.cross_ppi_glm("y ~ x | d ~ z1 + z2", panel, predictions="f")
    expected = effective_f(panel, "d", "x", "z1 + z2")
    assert record_of(res).first_stage_f == {"d": pytest.approx(expected)}
    assert "First-stage F, d:" in str(res.summary())
    assert res.predict({"x": 0, "d": 1})[0] == pytest.approx(res.params[["Intercept", "d"]].sum())
    noise = np.random.default_rng(1).normal(size=N)
    with pytest.warns(cp.DataWarning, match="weak for 'd'"):
        cp.cross_ppi_glm("y ~ x | d ~ noise", panel.assign(noise=noise), predictions="f")
    with pytest.warns(cp.DataWarning, match="weak for"):  # each is strong, but not beside the other
        frame = panel.assign(twin=panel.d + noise)
        cp.cross_ppi_glm("y ~ x | d + twin ~ z1 + z2", frame, predictions="f")


def test_many_instruments_must_be_stronger():
    """An F of 13 would do for one instrument."""
    frame, formula, _ = study.many_instruments(np.random.default_rng(0), 20, 13)
    with pytest.warns(cp.DataWarning, match=r"F is 1\d\.\d, below the 200"):
        cp.cross_ppi_glm(formula, frame, predictions="f")
    frame, formula, _ = study.many_instruments(np.random.default_rng(0), 20, 300)
    cp.cross_ppi_glm(formula, frame, predictions="f")


def test_clustering_by_judge_does_not_make_weak_judges_strong():
    frame, formula, options = study.judges(np.random.default_rng(0), 40, 8)
    with pytest.warns(cp.DataWarning, match="weak for 'x'"):
        cp.cross_ppi_glm(formula, frame, predictions="f", **options)


@pytest.mark.parametrize(
    "options",
    [
        {"folds": 3},
        {"predictions": "f", "weights": "w", "cluster": "worker"},
        {"predictions": "f", "cov_type": "sandwich", "offset": "z2"},
        {"predictions": "f", "label_prob": "p", "strata": "kind"},
    ],
)
def test_the_options_gain_and_stay_near_the_truth(whole, options):
    p = np.where((whole.x > 0) & ("label_prob" in options), 0.45, 0.2)
    frame = study.hide(whole.assign(p=p), "y", np.random.default_rng(2).random(N) < p)
    formula = "y ~ x | worker + year | d ~ z1 + z2"
    res = cp.cross_ppi_glm(formula, frame, **options)
    shared = {name: options.get(name) for name in ("weights", "offset")}
    truth = cp.cross_ppi_glm(formula, whole, lam=0, **shared).params
    assert (np.abs(res.params - truth) < 3 * res.bse).all()
    assert (res.effective_n > 1.2 * res.n_labeled).all()
    assert res.score_test(res.params).pvalue == pytest.approx(1)
    np.testing.assert_allclose(res.get_margeff().margeff, res.params, rtol=1e-6)
    assert np.isfinite(res.compare()).all(axis=None)


def test_groups_with_one_label_count(whole, tmp_path):
    frame = study.hide(whole, "y", ~whole.duplicated("worker")).assign(
        p=lambda d: 1 / d.groupby("worker").x.transform("size")
    )
    res = cp.cross_ppi_glm(
        "y ~ x | worker", frame, predictions="f", label_prob="p", cluster="worker"
    )
    truth = cp.cross_ppi_glm("y ~ x | worker", whole, lam=0).params
    assert (np.abs(res.params - truth) < 3 * res.bse).all()
    res.save(tmp_path / "fit.json")
    assert "alone do not determine" in str(cp.load(tmp_path / "fit.json").summary())
    with refused("'x' does not vary within the groups of 'worker' among the labeled rows"):
        cp.cross_ppi_glm("y ~ x | worker", frame, lam=0)


def test_groups_are_the_same_however_they_are_held(panel):
    expected = cp.cross_ppi_glm("y ~ x | worker + firm", panel, predictions="f")
    others = panel[LABELED:].astype({"worker": float, "firm": "category"})
    res = cp.cross_ppi_glm(
        "y ~ x | worker + firm", panel[:LABELED], unlabeled=others, predictions="f"
    )
    assert_same(res, expected)
    indexed = panel.set_index(["worker", "firm"])
    assert_same(cp.cross_ppi_glm("y ~ x | C(worker) + firm", indexed, predictions="f"), expected)
    incomplete = panel.assign(firm=panel.firm.where(panel.index != 5))
    assert cp.cross_ppi_glm("y ~ x | firm", incomplete, predictions="f").n_dropped == 1


def test_the_summary_tables_and_saving(panel, tmp_path):
    from maketables import ETable

    res = cp.cross_ppi_glm("y ~ x + kind | worker + firm^year", panel, predictions="f")
    sizes = panel.worker.value_counts()
    assert f"worker ({len(sizes)} groups, {(sizes == 1).sum()} singletons)" in str(res.summary())
    assert list(res.wald_test_terms().table.index) == ["x", "kind"]
    assert len(res.t_test_pairwise("kind").result_frame) == 3
    res.save(tmp_path / "fit.json")
    loaded = cp.load(tmp_path / "fit.json")
    assert str(loaded.summary()) == str(res.summary())
    assert pickle.loads(pickle.dumps(res)).compare().equals(res.compare())
    table = ETable([pf.feols("y ~ x | worker", panel), res, loaded]).df.loc["fe"]
    assert table.loc["worker"].tolist() == ["x", "x", "x"]
    assert table.loc["firm^year"].tolist() == ["-", "x", "x"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + year | year", {}, "'year' does not vary within the groups of 'year'"),
        ("y ~ x + I(x + year) | year", {}, "follows from the other covariates"),
        ("y ~ 1 | year", {}, "add a covariate"),
        ("y ~ 1 | x + d ~ z1", {}, "too few instruments: 1 for the 2"),
        ("y ~ x | year | d ~ I(year**2)", {}, "too few instruments"),
        ("y ~ x | d ~ x", {}, "'x' stands in two parts"),
        ("y ~ x | year | firm", {}, "Cannot read the parts"),
        ("y ~ x + d | x + z1", {}, "If it is an instrument"),
        ("y ~ x |", {}, "Cannot read the parts"),
        ("y ~ x | I(year > 2)", {}, "Compute that column"),
        ("y ~ x | d ~ y", {}, "also used to explain"),
        ("y ~ x | year", {"family": cp.Poisson()}, r"linear model.*C\(group\)"),
        ("y ~ x | year", {"family": cp.Gaussian(cp.Poisson().link)}, "linear model"),
        ("y ~ x | year", {"cov_type": "bootstrap"}, "jackknife"),
    ],
)
def test_what_cannot_be_fitted_says_why(panel, formula, options, message):
    with refused(message):
        cp.cross_ppi_glm(formula, panel, folds=2, **options)


def test_what_needs_the_effects_or_a_dask_table_is_refused(panel):
    res = cp.cross_ppi_glm("y ~ x | year", panel, predictions="f")
    for member in (res.predict, res.get_prediction):
        with refused("values of the fixed effects"):
            member()
    with refused("backtest"):
        res.plan(width=0.01)
    with refused("in memory"):
        cp.cross_ppi_glm(
            "y ~ x | year", panel[:LABELED], unlabeled=dd.from_pandas(panel[LABELED:], 2)
        )
    with refused("linear model"):
        cp.cross_ppi_quantreg("y ~ x | year", panel)


@pytest.mark.parametrize(
    ("name", "widest"),
    [
        ("many small groups", 0.9),
        ("an instrument", 0.9),
        ("useless predictions and large effects", 1.2),
        ("a slope in the large groups only", 1.2),
    ],
)
def test_intervals_cover_and_keep_their_width(name, widest):
    coverage, _, width = study.measure(name, trials=40)
    assert coverage >= 0.85  # three Monte Carlo errors below 0.95
    assert width < widest


def with_slopes(rng, group, slope, shown):
    x, noise, useless = rng.normal(size=(3, len(group)))
    y = 3 * rng.normal(size=group.max() + 1)[group] + slope * x + 0.5 * noise
    return pd.DataFrame({"y": np.where(shown, y, np.nan), "x": x, "g": group, "f": useless})


def test_the_target_is_the_fit_on_all_rows_even_if_labeled_only_is_narrower():
    """Half of the variation lies in pairs, whose slope is 0, and few of which have two labels."""
    rng, sizes = np.random.default_rng(0), np.repeat([2, 31], [6000, 200])
    group = np.repeat(np.arange(len(sizes)), sizes)
    frame = with_slopes(rng, group, sizes[group] > 2, rng.random(len(group)) < 0.12)
    res, alone = (
        cp.cross_ppi_glm("y ~ x | g", frame, predictions="f", cluster="g", lam=lam)
        for lam in ("auto", 0)
    )
    assert abs(res.params.x - 0.5) < 3 * res.bse.x
    assert alone.params.x - 0.5 > 3 * alone.bse.x
    assert "aims at the fit on all rows" in str(res.summary())


@pytest.mark.parametrize("rows_a_draw", [1, 3, 6])
def test_unequal_probabilities_of_rows_or_of_whole_groups(rows_a_draw):
    rng, row = np.random.default_rng(0), np.arange(24_000)
    group = row // 6
    probability = np.where(group % 2, 0.4, 0.1)
    shown = rng.random(len(row))[row // rows_a_draw] < probability
    frame = with_slopes(rng, group, 2 * (group % 2), shown).assign(p=probability)
    frame["f"] = frame.x + 0.3 * frame.f
    res = cp.cross_ppi_glm("y ~ x | g", frame, predictions="f", cluster="g", label_prob="p")
    assert abs(res.params.x - 1) < 3 * res.bse.x


@pytest.mark.filterwarnings("ignore:.*equal the labels")  # which makes it the fit on all rows
def test_an_instruments_level_needs_no_label(whole):
    judge = np.where(np.arange(N) < N - 8, pd.qcut(whole.z1, 8, labels=False), 8)
    frame, formula = whole.assign(judge=judge, f=whole.y), "y ~ x | year | d ~ C(judge)"
    hidden = study.hide(frame, "y", np.arange(N) < LABELED)
    res = cp.cross_ppi_glm(formula, hidden, predictions="f", lam=1 - LABELED / N)
    np.testing.assert_allclose(res.params, pf.feols(formula, frame).coef()[res.params.index], 1e-6)


def test_estimated_probabilities_do_not_let_large_effects_back_in():
    frame = study.grouped(np.random.default_rng(0), np.full(200, 20), effect_size=5)
    fit = partial(cp.cross_ppi_glm, "y ~ x | g", predictions="f", label_prob="~ x", cluster="g")
    res = fit(frame)
    assert res.bse.x < fit(frame, lam=0).bse.x
    assert_same(fit(frame.assign(f=frame.f + 50)), res, rtol=1e-6)


def test_labels_must_reach_the_groups_in_which_a_covariate_varies():
    rng, group = np.random.default_rng(0), np.arange(4000) // 4
    frame = with_slopes(rng, group, 1, True)
    frame["x"] = np.where(group < 12, frame.x, group % 2)
    fit = partial(cp.cross_ppi_glm, "y ~ x | g", predictions="f", cluster="g")
    others = (group >= 12) & (rng.random(4000) < 0.05)
    with refused("No labeled row is in a group within which 'x' varies"):
        fit(study.hide(frame, "y", others))
    with pytest.warns(cp.SmallSampleWarning, match="Few labeled rows are in the groups"):
        fit(study.hide(frame, "y", others | (frame.index == 0)))


class GroupMeans:
    def fit(self, x, y):
        left = y - x.skill
        self.means = left.groupby(x.g).mean()
        return self

    def predict(self, x):
        return x.skill + x.g.map(self.means).fillna(0)


def test_a_learner_that_knows_the_groups_does_not_bias_the_slope():
    rng, group = np.random.default_rng(0), np.arange(24_000) // 12
    frame = with_slopes(rng, group, 1, rng.random(len(group)) < 0.25)
    frame = frame.assign(y=frame.y + frame.f, skill=frame.f)
    fit = partial(cp.cross_ppi_glm, "y ~ x | g", frame, folds=5)
    res = fit(predictors=["g", "skill"], learner=GroupMeans())
    assert abs(res.params.x - 1) < 3 * res.bse.x
    assert "g" not in record_of(fit(learner=CheapRidge())).predictors


@pytest.mark.parametrize("rule", ["the pairs", "no pairs if the learner sees the groups"])
def test_a_rule_keeps_the_estimate_near_the_truth(rule):
    with_it, without = (np.mean(repeat(partial(rules.trial, rule, off), 4, 1), 0) for off in (0, 1))
    assert with_it[0] < 0.2 * without[0]


def test_scores_hold_the_variance_of_the_number_of_pairs():
    """Against the simulated variance of a sum over labeled pairs, in groups with a large slope."""
    rng, group = np.random.default_rng(0), np.arange(400_000) // 100
    labeled = group[rng.random(len(group)) < 0.03]
    x, noise = rng.normal(size=(2, len(labeled)))
    m = np.bincount(labeled)[labeled]
    x, residual = (v - np.bincount(labeled, v)[labeled] / m for v in (x, 3 * x + noise))
    by_row = m * x * residual  # which adds up to the sum over a group's pairs
    pairs = Pairs(labeled, m, m, np.zeros(len(m), bool))
    scores = pairs.with_chance_of_pairs((by_row * np.sqrt(m / np.maximum(m - 1, 1)))[:, None])
    actual = np.bincount(labeled, by_row, 4000).var() * 4000
    assert np.sum(scores**2) == pytest.approx(actual, rel=0.15)
    assert np.sum(by_row**2 * m / np.maximum(m - 1, 1)) < 0.8 * actual
