import numpy as np
import pandas as pd
import ppi_py
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import crossppi_sm as cp
from benchmarks.validity_cases import spread_out
from crossppi_sm.estimation.quantiles import cdf

from ...helpers import hide, with_guess

PAPER = {"lam": 1, "smooth": False, "predictions": "guess", "cov_type": "sandwich"}


def arrays(data):
    labeled = data.income.notna()
    return (
        data.income[labeled].to_numpy(),
        data.guess[labeled].to_numpy(),
        data.guess[~labeled].to_numpy(),
    )


@pytest.mark.parametrize("q", [0.1, 0.5, 0.75])
@pytest.mark.parametrize("alpha", [0.01, 0.1])
def test_the_interval_is_the_papers_test_tried_at_every_breakpoint(survey, q, alpha):
    data = with_guess(survey)
    y, f, others = arrays(data)
    points = np.unique(np.concatenate([y, f, others]))
    gaps = 1.0 * (y[:, None] <= points) - (f[:, None] <= points)
    imputed = others[:, None] <= points
    error = np.sqrt(gaps.var(axis=0) / len(y) + imputed.var(axis=0) / len(others))
    accepted = (
        np.abs(imputed.mean(axis=0) + gaps.mean(axis=0) - q) <= stats.norm.isf(alpha / 2) * error
    )
    first, last = np.flatnonzero(accepted)[[0, -1]]
    ours = cp.cross_ppi_quantile("income", data, q, **PAPER).conf_int(alpha).iloc[0]
    assert list(ours) == [points[first], points[last + 1]]


def test_quantile_and_mean_intervals_equal_ppi_pys(survey):
    data = with_guess(survey)
    y, f, others = arrays(data)
    step = np.ptp(np.concatenate([y, f, others])) / 4999
    ours = cp.cross_ppi_quantile("income", data, 0.75, **PAPER).conf_int(0.1).iloc[0]
    theirs = ppi_py.crossppi_quantile_ci(y, f, others[:, None], 0.75, alpha=0.1)
    np.testing.assert_allclose(ours, theirs, atol=step, rtol=0)

    class Fixed:
        def fit(self, x, y):
            return self

        def predict(self, x):
            return x.guess

    options = {
        "learner": Fixed(),
        "predictors": ["guess"],
        "impute": "all",
        "cov_type": "bootstrap",
    }
    mean = cp.cross_ppi_mean("income", data, lam=1, **options).conf_int(0.1).iloc[0]
    theirs = np.ravel(ppi_py.crossppi_mean_ci(y, f, others[:, None], alpha=0.1))
    np.testing.assert_allclose(mean, theirs, atol=0.02 * np.ptp(theirs), rtol=0)


def test_labeled_only_is_the_sample_quantile(survey):
    res = cp.cross_ppi_quantile("income", survey, [0.25, 0.5, 0.9], lam=0)
    expected = np.quantile(survey.income.dropna(), [0.25, 0.5, 0.9], method="inverted_cdf")
    np.testing.assert_array_equal(res.params, expected)
    assert res.cov_params().iloc[0, 1] / res.bse.iloc[:2].prod() == pytest.approx(3**-0.5, rel=0.01)


def test_several_quantiles_equal_separate_fits(survey):
    together = cp.cross_ppi_quantile("income", survey, [0.25, 0.75], folds=3)
    alone = cp.cross_ppi_quantile("income", survey, 0.75, folds=3)
    np.testing.assert_allclose(together.conf_int().iloc[1], alone.conf_int().iloc[0])
    assert together.lam["q0.75"] == pytest.approx(alone.lam)
    assert together.wald_test("q0.25 = q0.75").pvalue < 1e-6


@pytest.mark.parametrize("options", [{}, {"smooth": False, "lam": 1}])
def test_discrete_outcomes_get_limits_on_their_own_values_and_cover(options):
    covered = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        rate = rng.gamma(4, 0.75, 1500)
        data = hide(pd.DataFrame({"y": rng.poisson(rate), "rate": rate}), "y", 300)
        res = cp.cross_ppi_quantile("y", data, 0.5, predictions="rate", **options)
        low, high = res.conf_int(0.1).iloc[0]
        assert low % 1 == high % 1 == res.params.iloc[0] % 1 == 0
        covered.append(low <= stats.nbinom(4, 1 / 1.75).median() <= high)
    assert np.mean(covered) >= 0.9


def test_the_smoothed_variance_equals_the_general_one(survey):
    """The sums at all knots, and the pass at one value, are written independently."""
    data = with_guess(survey).assign(w=1 + survey.age / 40)
    res = cp.cross_ppi_quantile(
        "income", data, predictions="guess", weights="w", cov_type="sandwich"
    )
    low, high = res.conf_int(0.1).iloc[0]
    inside, outside = res.conf_set(0.1, "score"), 1e-6
    assert [low] in inside
    assert [high] in inside
    assert [low - outside] not in inside
    assert [high + outside] not in inside


def test_thinning_moves_the_cdf_by_less_than_its_bound(monkeypatch):
    rng = np.random.default_rng(0)
    guess = rng.random(60_000)
    data = hide(
        pd.DataFrame({"income": guess + rng.normal(0, 0.01, 60_000), "guess": guess}), n=500
    )
    exact = cp.cross_ppi_quantile("income", data, **PAPER)
    monkeypatch.setattr(cdf, "_MOST_EXACT_ROWS", 0)
    thinned = cp.cross_ppi_quantile("income", data, **PAPER)
    assert not thinned.conf_int().equals(exact.conf_int())
    np.testing.assert_allclose(thinned.conf_int(), exact.conf_int(), atol=2 / 2048)


@pytest.mark.parametrize("q", [0, 1, 50, "median", [], [0.5, 0.5]])
def test_bad_levels(survey, q):
    with pytest.raises(cp.CrossPPIError, match="q must"):
        cp.cross_ppi_quantile("income", survey, q)


@pytest.mark.parametrize("q", [0.25, 0.5, 0.9])
@pytest.mark.parametrize("seed", range(3))
def test_quantile_regression_is_near_statsmodels(q, seed):
    data = spread_out(0.5)(2000, np.random.default_rng(seed))
    ours = cp.cross_ppi_quantreg("y ~ x1 + x2", data, q, lam=0)
    theirs = smf.quantreg("y ~ x1 + x2", data).fit(q=q)
    assert (np.abs(ours.params - theirs.params) < 0.25 * theirs.bse).all()
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=0.3)


@pytest.mark.parametrize(
    "options", [{}, {"lam": 1, "cov_type": "bootstrap", "n_boot": 5}, {"repeats": 2}]
)
def test_quantile_regression_gains_from_predictions(full, options):
    res = cp.cross_ppi_quantreg("income ~ age + sex", hide(full, n=300), 0.5, folds=3, **options)
    assert res.conf_set(0.001).contains([30_000, 400, 6_000])
    assert res.effective_n.mean() > 400
