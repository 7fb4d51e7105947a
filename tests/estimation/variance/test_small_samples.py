"""Degrees of freedom, the allowances for small samples, and the gain that a fit reports."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import crossppi_sm as cp
from benchmarks import validity_hard_designs
from benchmarks.common import keep_labels

from ...helpers import ROOT, quick


@pytest.mark.filterwarnings("ignore::crossppi_sm.CrossPPIWarning")
def test_clustered_contrasts_and_joint_tests_equal_rs_clubsandwich():
    data = pd.read_csv(ROOT / "tests/reference/clubsandwich-data.csv")
    res = cp.cross_ppi_glm("y ~ treated + x + z", data, cluster="cluster", lam=0)
    for _, theirs in pd.read_csv(ROOT / "tests/reference/clubsandwich.csv").iterrows():
        ours = res.wald_test(theirs["hypothesis"])
        np.testing.assert_allclose(
            [ours.statistic, ours.df_num, ours.df_denom, ours.pvalue],
            theirs[["Fstat", "df_num", "df_denom", "p_val"]].astype(float),
            rtol=1e-6,
        )
        if theirs["df_num"] == 1:
            assert res.t_test(theirs["hypothesis"]).pvalue == pytest.approx(theirs["p_val"])


@pytest.mark.parametrize("n", [60, 200])
def test_the_reported_gain_is_against_hc3(full, n):
    data = keep_labels(full, "income", n)
    res = quick(data, "income ~ age + region")
    hc3 = smf.ols("income ~ age + region", data).fit(cov_type="HC3")
    ratio = (res.conf_int().diff(axis=1)[1] / hc3.conf_int().diff(axis=1)[1]).mean()
    assert res.glance().loc[0, "width.ratio"] == pytest.approx(ratio)
    assert f"{1 - ratio:.0%} narrower" in res.summary().as_text()


@pytest.mark.parametrize("options", [{}, {"cluster": "age"}])
def test_a_contrast_does_not_depend_on_the_reference_level(survey, options):
    south = "C(region, contr.treatment('South'))"
    first = quick(survey, "income ~ region + skill", **options)
    second = quick(survey, f"income ~ {south} + skill", **options)
    assert first.t_test("region[T.North] = region[T.South]").pvalue == pytest.approx(
        second.pvalues[f"{south}[T.North]"], rel=1e-6
    )


def test_a_perfect_record_is_not_taken_for_a_perfect_classifier():
    frame = validity_hard_designs.classified(np.random.default_rng(0), 0.3, 100, missed=0)
    res = cp.cross_ppi_mean("y", frame, predictions="z")
    # By the rule of three, up to 3 in 100 labels may be wrong.
    assert np.ptp(res.conf_int().iloc[0]) > 2 * 0.03
    assert 200 < res.effective_n.iloc[0] < 1_000
    assert res.plan("y", width=0.1).n_labeled > 30


@pytest.mark.parametrize(
    "name",
    [
        "a classifier that misses 1%, 100 labels",
        "10 restrictions, 15 strata of 2 clusters",
        "counts whose median is 0",
        "a covariate of which 1% is far off",
    ],
)
def test_hard_designs_keep_their_level(name):
    wrong = validity_hard_designs.measure(name, 100).drop(columns="warned")
    assert wrong.mean().max() <= 0.115  # three Monte Carlo errors above 0.05


def test_no_group_loses_to_its_own_labels():
    assert not validity_hard_designs.measure("ten groups, one badly predicted", 15)["wider"].any()


def test_a_small_proportion_has_limits_within_0_and_1():
    assert not validity_hard_designs.measure("a proportion of 5%, 60 labels a group", 15)[
        "negative"
    ].any()
