"""Weights, clusters, strata, chances of a label, and the warnings about them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import crossppi_sm as cp

from ...helpers import ROOT, assert_same, data_file, fit, hide, quick, with_guess

DESIGNS = {
    "weights": {},
    "cluster": {"cluster": "psu"},
    "strata": {"strata": "SDMVSTRA"},
    "both": {"cluster": "SDMVPSU", "strata": "SDMVSTRA"},
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("model", ["gaussian", "logit"])
def test_nhanes_equals_rs_svyglm(design, model):
    data = pd.read_csv(data_file("nhanes_2009_2012.csv.gz"), low_memory=False)
    data = data.dropna(subset=["BPSysAve", "Diabetes"]).assign(
        psu=lambda d: 10 * d.SDMVSTRA + d.SDMVPSU
    )
    outcome, family = (
        ("BPSysAve", cp.Gaussian()) if model == "gaussian" else ("Diabetes", cp.Binomial())
    )
    options = {"lam": 0, "cov_type": "sandwich", "weights": "WTMEC2YR", **DESIGNS[design]}
    res = cp.cross_ppi_glm(f"{outcome} ~ Age + Gender + BMI", data, family, **options)
    expected = pd.read_csv(ROOT / "tests/reference/svyglm.csv").query(
        "design == @design and model == @model"
    )
    # Without clusters or strata ours is HC0, which lacks R's n / (n - 1).
    factor = np.sqrt(res.nobs / (res.nobs - 1)) if design == "weights" else 1
    np.testing.assert_allclose(res.params, expected.estimate, rtol=1e-6)
    np.testing.assert_allclose(res.bse * factor, expected.se, rtol=1e-5)


@pytest.fixture
def designed(survey):
    rng = np.random.default_rng(3)
    return with_guess(survey).assign(
        w=rng.uniform(1, 3, 1200), p=rng.uniform(0.1, 0.25, 1200), c=rng.integers(90, size=1200)
    )


@pytest.mark.parametrize("cluster", [None, "c"])
@pytest.mark.parametrize("strata", [None, "region"])
def test_the_sandwich_equals_the_estimating_equation_written_out(designed, cluster, strata):
    options = {"weights": "w", "label_prob": "p", "cluster": cluster, "strata": strata}
    res = fit(
        designed, "income ~ age", predictions="guess", lam=0.6, cov_type="sandwich", **options
    )
    d, labeled = designed, designed.income.notna()
    a, b = (labeled * d.w / d.p).to_numpy(), (d.w / d.w.sum()).to_numpy()
    a, c = a / a.sum(), 0.6 * d.w.sum() / d.w[~labeled].sum()
    x = np.column_stack([np.ones(len(d)), d.age])
    psi_y, psi_f = (
        x * (x @ res.params - v.fillna(0)).to_numpy()[:, None] for v in (d.income, d.guess)
    )
    difference = psi_y - c * psi_f
    np.testing.assert_allclose(a @ difference, -c * b @ psi_f, rtol=1e-8)

    s = a[:, None] * (difference - a @ difference) + c * b[:, None] * (psi_f - b @ psi_f)
    units = (
        pd.DataFrame(s)
        .groupby([d[strata] if strata else 0 * a, d[cluster] if cluster else d.index])
        .sum()
    )
    meat = 0
    for _, part in units.groupby(level=0):
        size = len(part) if strata else d.c[labeled].nunique() if cluster else np.inf
        meat += np.cov(part.T, ddof=0) * len(part) / (1 - 1 / size)
    bread = np.linalg.inv((x.T * (a * (1 - c) + c * b)) @ x)
    np.testing.assert_allclose(res.cov_params(), bread @ meat @ bread, rtol=1e-8)


def test_the_cluster_jackknife_equals_actual_deletions(full):
    data = full.assign(c=np.arange(1200) ** 2 % 53)
    res = cp.cross_ppi_glm("income ~ age + skill", data, lam=0, cluster="c")
    codes = data.c.unique()
    moves = [
        smf.ols("income ~ age + skill", data[data.c != c]).fit().params - res.params for c in codes
    ]
    np.testing.assert_allclose(
        res.bse, np.sqrt((len(codes) - 1) * np.mean(np.square(moves), axis=0))
    )
    assert (res.dof <= len(codes) - 1).all()


@pytest.mark.parametrize(
    ("entry", "formula", "extra"),
    [
        (cp.cross_ppi_mean, "income", {"by": "sex"}),
        (cp.cross_ppi_quantile, "income", {"q": [0.4, 0.6]}),
        (cp.cross_ppi_m, "income ~ age", {"loss": cp.Huber(8000)}),
        (cp.cross_ppi_quantreg, "income ~ age", {}),
        (cp.cross_ppi_mnlogit, "C(pd.cut(income, [0, 48000, 58000, 1e6])) ~ age", {}),
    ],
)
def test_every_estimand_takes_the_whole_design(designed, entry, formula, extra):
    options = {"weights": "w", "label_prob": "p", "cluster": "c", "strata": "region", **extra}
    res = entry(formula, designed, **options)
    renamed = designed.assign(c=designed.region + "/" + designed.c.astype(str), w=1000 * designed.w)
    assert_same(res, entry(formula, renamed, **options), 1e-6)
    assert np.mean(res.effective_n) > 250

    # Three copies of each row, in one cluster, carry no more information than the row.
    plain = {"lam": 0, "cov_type": "sandwich", **extra}
    single = entry(formula, designed, weights="w", **plain)
    tripled = entry(
        formula, pd.concat([designed.reset_index()] * 3), weights="w", cluster="index", **plain
    )
    np.testing.assert_allclose(tripled.bse, single.bse, rtol=0.2)


def test_a_weighted_quantile_equals_repeated_rows(survey):
    data = survey.assign(w=1 + survey.index % 3)
    res = cp.cross_ppi_quantile("income", data, 0.3, weights="w", lam=0)
    repeated = data.income.repeat(data.w).dropna()
    assert res.params.iloc[0] == np.quantile(repeated, 0.3, method="inverted_cdf")


def test_long_identifiers_stay_distinct_clusters(designed):
    assert_same(
        quick(designed.assign(c=designed.c + 2**60), cluster="c"), quick(designed, cluster="c")
    )


@pytest.mark.parametrize(
    ("option", "value", "row", "message"),
    [
        ("weights", -1, 900, "0 or more"),
        ("weights", np.nan, 900, "missing values"),
        ("label_prob", 0, 3, "above 0"),
        ("label_prob", 0, 900, "above 0"),
        ("label_prob", 30, 3, "at most 1"),
        ("cluster", np.nan, 900, "missing values"),
    ],
)
def test_bad_design_columns(survey, option, value, row, message):
    data = survey.assign(v=np.random.default_rng(0).uniform(0.1, 0.2, 1200))
    data.loc[row, "v"] = value
    with pytest.raises(cp.CrossPPIError, match=message) as caught:
        quick(data, **{option: "v"})
    assert "'v'" in str(caught.value)


def test_repeats_steady_the_estimate(full):
    def spread(repeats):
        fits = [quick(hide(full, n=60), repeats=repeats, random_state=seed) for seed in range(25)]
        return np.std([res.params["age"] for res in fits])

    assert spread(5) < 0.7 * spread(1)
