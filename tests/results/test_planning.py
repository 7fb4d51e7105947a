"""Plans, against ppi_py and against what they deliver."""

from dataclasses import replace

import numpy as np
import pandas as pd
import ppi_py
import pytest
import statsmodels.formula.api as smf

import crossppi_sm as cp
from benchmarks.validity_warnings import CLUSTERED, noisy
from crossppi_sm.results.results import record_of

from ..helpers import fit, hide, make_survey, with_guess


@pytest.fixture(scope="module")
def pilot():
    data = with_guess(hide(make_survey(20_000), n=300))
    return data, cp.cross_ppi_mean("income", data, predictions="guess")


def test_plans_agree_with_ppi_pys_power_analysis(pilot):
    data, res = pilot
    y, f = data.income[:300].to_numpy(), data.guess[:300].to_numpy()
    costs = {"cost_label": 1, "cost_unlabeled": 0.02}
    ours, theirs = res.plan(budget=2000, **costs), ppi_py.ppi_mean_power(y, f, 1, 0.02, budget=2000)
    assert (ours.n_labeled, ours.n_unlabeled) == pytest.approx((theirs["n"], theirs["N"]), rel=0.1)
    assert ours.cost <= 2000
    ours = res.plan(width=1000, **costs)
    theirs = ppi_py.ppi_mean_power(y, f, 1, 0.02, effective_n=ours.n_classical)
    assert (ours.n_labeled, ours.cost) == pytest.approx((theirs["n"], theirs["cost"]), rel=0.1)


def test_a_plan_delivers_its_width_and_power(pilot):
    res = pilot[1]
    plan = res.plan(width=800)
    data = with_guess(hide(make_survey(20_000, seed=1), n=plan.n_labeled))
    low, high = cp.cross_ppi_mean("income", data, predictions="guess").conf_int().iloc[0]
    assert high - low == pytest.approx(800, rel=0.15)
    assert res.plan(effect=400, power=0.5).n_labeled == plan.n_labeled
    textbook = ((1.96 + 0.8416) * pilot[0].income.std() / 500) ** 2
    assert res.plan(effect=-500).n_classical == pytest.approx(textbook, rel=0.02)


def test_a_plan_says_when_the_rows_at_hand_fall_short(pilot):
    plan = pilot[1].plan(width=100)
    assert (plan.reachable, plan.n_labeled) == (False, None)
    assert "out of reach" in repr(plan)
    for bad in ({}, {"width": 1, "effect": 1}, {"budget": 100}, {"width": -1}):
        with pytest.raises(cp.CrossPPIError):
            pilot[1].plan(**bad)


@pytest.mark.parametrize(
    ("bad", "complaint"),
    [
        ({"width": 1e-9}, "Check its units"),
        ({"effect": 500, "power": 0.01}, "above alpha"),
        ({"width": 800, "cost_unlabeled": 1}, "cost_label"),
        ({"budget": 1e4, "cost_label": 1, "cost_unlabeled": -1}, "cost_unlabeled"),
    ],
)
def test_senseless_plans_are_refused(pilot, bad, complaint):
    with pytest.raises(cp.CrossPPIError, match=complaint):
        pilot[1].plan(**bad)


@pytest.mark.parametrize("free", [{}, {"cost_unlabeled": 0}])
def test_a_budget_for_labeling_the_rows_at_hand(pilot, free):
    res = pilot[1]
    target = res.plan(width=800, cost_label=5, **free)
    assert target.cost == 5 * res.plan(width=800).n_labeled
    plan = res.plan(budget=target.cost, cost_label=5, **free)
    assert (plan.n_labeled, plan.n_unlabeled) == (target.n_labeled, 20_000 - target.n_labeled)
    assert plan.width <= 800 < plan.classical_width
    assert res.plan(budget=1e9, cost_label=5, **free).n_labeled == 20_000


def test_a_pilot_without_predictions_says_so(survey):
    with pytest.warns(cp.CrossPPIWarning, match="lam=0"):
        plan = fit(survey, lam=0).plan("age", width=100)
    assert plan.n_labeled == plan.n_classical


def width(res, term):
    return np.ptp(res.conf_int().loc[term].to_numpy())


def test_the_plan_without_predictions_is_statsmodels_hc3(pilot):
    data = pilot[0]
    res = cp.cross_ppi_glm("income ~ age", data, predictions="guess")
    theirs = width(smf.ols("income ~ age", data).fit(cov_type="HC3"), "age")
    assert res.plan("age", width=theirs / 2).n_classical == pytest.approx(4 * 300, abs=1)


def test_a_fully_labeled_pilot_credits_no_predictions(full):
    with pytest.warns(cp.CrossPPIWarning, match="lam=0"):
        plan = fit(full, lam=0).plan("age", budget=1e4, cost_label=5, cost_unlabeled=0.1)
    assert (plan.n_unlabeled, plan.width) == (0, plan.classical_width)


@pytest.mark.filterwarnings("ignore:Only . of the .* labels are events")
@pytest.mark.parametrize("prevalence", [0.3, 0.1])
@pytest.mark.parametrize("factor", [0.5, 1.5, 3])
def test_a_pilot_that_saw_no_error_promises_no_miracle(prevalence, factor):
    """The classifier misses 1% of rows, all positives, and none of them in the pilot."""
    rng = np.random.default_rng(0)
    y = 1.0 * (rng.random(20_000) < prevalence)
    is_missed = (rng.random(20_000) < 0.01 / prevalence) & (np.arange(20_000) >= 200)
    data = pd.DataFrame({"y": y, "guess": np.where((y == 1) & ~is_missed, 0.999, 0.001)})

    def labeled(n):
        return cp.cross_ppi_mean("y", hide(data, "y", n), predictions="guess")

    plan = labeled(200).plan(width=factor * width(labeled(200), "y"))
    assert plan.n_classical < 20 * plan.n_labeled
    assert width(labeled(plan.n_labeled), "y") < 1.15 * plan.width


def in_clusters(unit, seed, between=1.0):
    rng = np.random.default_rng(seed)
    frame = noisy(len(unit), rng).assign(unit=unit, x=rng.normal(size=len(unit)))
    effect = between * rng.normal(size=unit.max() + 1)[unit]
    return frame.assign(y=frame.y + effect)


def first_labels(data, n, **options):
    return cp.cross_ppi_glm("y ~ x", hide(data, "y", n), **CLUSTERED, **options)


def test_more_labels_do_not_shrink_the_variance_between_clusters():
    data = in_clusters(np.arange(10_000) % 40, seed=0)
    res, best = first_labels(data, 400), width(first_labels(data, 10_000, lam=0), "Intercept")
    plan = res.plan("Intercept", width=width(res, "Intercept") / 2)
    assert not plan.reachable
    assert plan.width == pytest.approx(best, rel=0.1)
    assert plan.n_classical > 10_000
    budgeted = res.plan("Intercept", budget=4_000, cost_label=1)
    assert budgeted.width == pytest.approx(width(first_labels(data, 4_000), "Intercept"), rel=0.1)


ROWS = np.arange(10_000)


@pytest.mark.parametrize(
    ("unit", "between", "term"),
    [
        (ROWS % 40, 1, "x"),  # x varies within clusters, so more labels in them do help
        (ROWS % 40, 0.2, "Intercept"),
        (ROWS // 10, 1, "Intercept"),  # whole clusters are labeled
        (np.where(ROWS < 800, ROWS // 10, ROWS % 80), 1, "Intercept"),  # half the clusters at first
    ],
)
def test_a_clustered_plan_delivers_its_widths(unit, between, term):
    ratios = []
    for seed in range(10):
        data = in_clusters(unit, seed, between)
        plan = first_labels(data, 400).plan(term, budget=1_600, cost_label=1)
        ours, alone = (width(first_labels(data, 1_600, lam=lam), term) for lam in ("auto", 0))
        ratios.append([ours / plan.width, alone / plan.classical_width])
    # Where nothing lies between clusters, an estimate of it that is never negative errs high.
    least = 0.8 if term == "x" else 0.88
    assert all(least < ratio < 1.12 for ratio in np.mean(ratios, axis=0))


def test_a_saved_clustered_fit_plans_alike_and_an_older_one_warns(tmp_path):
    res = first_labels(in_clusters(ROWS % 40, seed=0), 400)
    res.save(tmp_path / "fit.json")
    assert cp.load(tmp_path / "fit.json").plan("x", width=0.1) == res.plan("x", width=0.1)
    older = cp.CrossPPIResults(replace(record_of(res), cluster_spread=[]))
    with pytest.warns(cp.CrossPPIWarning, match="clusters that have none yet"):
        assert older.plan("x", width=0.2).reachable
