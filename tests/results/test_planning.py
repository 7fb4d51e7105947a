"""Tests, tables, effects, plots and plans."""

import ppi_py
import pytest

import crossppi_sm as cp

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
