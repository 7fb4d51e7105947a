import numpy as np
import pytest
from scipy import optimize

from crossppi_sm.choosing.probabilities import draw_probabilities, draw_systematically, top_up


def test_each_row_is_drawn_as_often_as_its_probability_says():
    probability = np.array([1, 0, 0.999, 0.001, 0.5, 0.5, 0.9, 0.1, 0.25, 0.75])
    rng = np.random.default_rng(0)
    draws = np.array([draw_systematically(probability, 5, rng) for _ in range(10_000)])
    assert (draws.sum(axis=1) == 5).all()
    error = np.sqrt(probability * (1 - probability) / len(draws))
    assert (np.abs(draws.mean(axis=0) - probability) <= 3.5 * error).all()
    # In a fixed order, these neighbours would never be drawn together.
    assert (draws[:, 4] & draws[:, 5]).any()


def test_the_top_up_has_the_least_variance_that_its_bounds_allow():
    rng = np.random.default_rng(0)
    score, earlier, is_labeled = rng.lognormal(size=30), np.full(30, 0.1), np.zeros(30, bool)
    floor = np.where(np.arange(30) < 5, 0.3, 0.0)
    ours = top_up(earlier, score, floor, is_labeled, 12)
    mixed = 0.9 * score / score.mean() + 0.1
    best = optimize.minimize(
        lambda p: np.sum(mixed**2 / p),
        np.full(30, 0.46),
        bounds=[(max(low, 0.1), 1) for low in floor],
        constraints={"type": "eq", "fun": lambda p: np.sum((p - 0.1) / 0.9) - 12},
        tol=1e-12,
    )
    assert ours.max() == 1
    np.testing.assert_allclose(ours, best.x, atol=1e-4)


@pytest.mark.parametrize("n", [1, 5, 17, 18, 19, 20])
def test_the_budget_is_spent_exactly_whatever_came_before(n):
    earlier = np.r_[np.zeros(8), np.full(10, 0.9), 1, 1, 0.9, 1]
    is_labeled, rng = np.arange(22) >= 20, np.random.default_rng(n)
    total = top_up(earlier, rng.random(22) * (earlier > 0), np.full(22, 0.4), is_labeled, n)
    probability = draw_probabilities(earlier[:20], total[:20], n)
    assert (total >= earlier).all()
    assert total.min() > 0
    assert probability.sum() == pytest.approx(n)
    assert draw_systematically(probability, n, rng).sum() == n
