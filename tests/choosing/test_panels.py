import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import crossppi_sm as cp
from crossppi_sm.backtesting.resampling import resample
from crossppi_sm.choosing.pool import columns_of
from crossppi_sm.model import specification_of

from ..helpers import hide, refused


def panel(n_firms, years=6, seed=0):
    """x varies much within a few firms and little within the rest; d is endogenous."""
    rng, size = np.random.default_rng(seed), n_firms * years
    firm, year = np.divmod(rng.permutation(size), years)
    effect, spread = rng.normal(size=n_firms)[firm], rng.lognormal(size=n_firms)[firm]
    shift, z, hidden, noise = rng.normal(size=(4, size))
    x, d = effect + spread * shift, z**3 + hidden + effect
    guess = x + d + 2 * effect + hidden + 0.1 * year
    columns = {"firm": firm, "year": year, "x": x, "d": d, "z": z**3, "guess": guess}
    return pd.DataFrame(columns).assign(y=guess + noise, region=firm // 4)


FORMULAS = {"y ~ x + d | firm + year": "x", "y ~ x | d ~ z": "d", "y ~ x | firm | d ~ z": "d"}


@pytest.mark.parametrize("formula", FORMULAS)
def test_chosen_labels_narrow_the_interval_as_promised(formula):
    full, term, model = (
        panel(1500),
        FORMULAS[formula],
        cp.cross_ppi_glm(formula, predictions="guess"),
    )
    batch = cp.choose_labels(model, hide(full, "y", 200), 600, term)
    data = full.assign(y=full.y.where(batch["chosen"] | (full.index < 200)), p=batch["label_prob"])
    fit = cp.cross_ppi_glm(formula, data, predictions="guess", label_prob="p")
    assert list(batch.widths.index) == list(fit.params.index)
    assert fit.bse[term] < 0.8 * model.fit(hide(full, "y", 800)).bse[term]
    assert batch.widths["width"][term] == pytest.approx(3.92 * fit.bse[term], rel=0.25)


def test_before_any_label_the_choice_follows_what_the_effects_leave():
    data = panel(40).drop(columns="y")
    left = smf.ols("x ~ C(firm) + C(year)", data).fit().resid.abs()
    model = cp.cross_ppi_glm("y ~ x | firm + year")
    p = cp.choose_labels(model, data.set_index(["firm", "year"]), 40)["label_prob"].to_numpy()
    middle = (p > p.min()) & (left < left.quantile(0.9))
    assert np.corrcoef(p[middle], left[middle])[0, 1] > 0.9999
    with refused("No labels could identify 'region'"):
        cp.choose_labels(cp.cross_ppi_glm("y ~ x + region | firm"), data, 40)


@pytest.mark.parametrize("cluster", [None, "region"])
def test_a_group_that_is_drawn_twice_becomes_two(cluster):
    data = panel(200)
    model = specification_of(cp.cross_ppi_glm("y ~ x | firm + year", cluster=cluster))
    rows, sample = resample(data, columns_of(model, data), 1200, np.random.default_rng(0))
    assert len(np.unique(rows)) < 900
    assert (sample.groupby("firm").size() == 6).all()
    assert sample.year.equals(data.year[rows].reset_index(drop=True))


def test_a_backtest_of_a_panel():
    model = cp.cross_ppi_glm("y ~ x | firm | d ~ z", predictions="guess")
    data, methods = panel(600).set_index("firm"), ["default", "active", "classical"]
    table = cp.backtest(model, data, 500, 12, methods=methods, term="d", n_jobs=1)
    rows = table[table.term == "d"].set_index("method")
    assert rows.width["active"] < 0.85 * rows.width["default"] < rows.width["classical"]
    np.testing.assert_allclose(rows.rmse, rows.width / 3.29, rtol=0.5)
