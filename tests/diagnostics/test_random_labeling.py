"""Weights, clusters, strata, labeling probabilities, and the warnings about them."""

import numpy as np
import pytest

import crossppi_sm as cp
from benchmarks.validity_cases import unequal_labeling

from ..helpers import hide, make_survey, quick


def test_unequal_labeling_warns_unless_it_is_declared():
    data = unequal_labeling(500, np.random.default_rng(0))
    quick(data, "y ~ x1", label_prob="chance")
    with pytest.warns(cp.LabelingWarning, match="unlabeled ones in 'z1', so.*label_prob"):
        quick(data, "y ~ x1", predictors="~ . - chance")
    with pytest.warns(cp.LabelingWarning, match="do not explain"):
        quick(data.assign(chance=0.1), "y ~ x1", label_prob="chance")


def test_labeling_rates_that_differ_by_stratum_warn(survey):
    data = survey[survey.income.isna() | (survey.region != "East") | (survey.index % 5 == 0)]
    with pytest.warns(cp.LabelingWarning, match="'region'"):
        quick(data, strata="region")


@pytest.mark.parametrize("coding", [lambda sex: sex, lambda sex: (sex == "Male").astype(int)])
@pytest.mark.parametrize("options", [{}, {"strata": "sex"}])
def test_labels_from_a_single_group_warn(full, coding, options):
    shown = (full.sex == "Male") & (full.index < 400)
    data = full.assign(income=full.income.where(shown), sex=coding(full.sex))
    with pytest.warns(cp.LabelingWarning, match="unlabeled ones in 'sex'"):
        quick(data, "income ~ age", **options)


def test_a_column_that_marks_the_labeled_rows_is_harmless(survey):
    marked = survey.assign(
        is_labeled=survey.income.notna(), part=np.where(survey.income > 0, *"ab")
    )
    np.testing.assert_allclose(quick(marked).params, quick(survey).params)


def test_a_rare_group_that_crowds_the_labels_warns():
    data = hide(make_survey(12_000), n=300)
    data["panel"] = (data.index < 120) | (data.index % 200 == 0)
    with pytest.warns(cp.LabelingWarning, match="unlabeled ones in 'panel'"):
        quick(data)


def test_extreme_probabilities_warn(full):
    chance = np.where(full.skill > 0.5, 0.6, 0.005)
    data = full.assign(
        p=chance, income=full.income.where(np.random.default_rng(0).random(1200) < chance)
    )
    with pytest.warns(cp.CrossPPIWarning) as caught:
        quick(data, label_prob="p")
    assert any("from 'p' are extreme" in str(w.message) for w in caught)


def test_few_clusters_lonely_strata_and_small_groups_warn(survey):
    with pytest.warns(cp.SmallSampleWarning, match="Only 6 clusters"):
        quick(survey.assign(c=survey.index % 6), cluster="c")
    with pytest.warns(cp.SmallSampleWarning, match="1 of the strata in 's'"):
        quick(survey.assign(s=survey.index == 0), strata="s")
    with pytest.warns(cp.SmallSampleWarning, match=r"group 'g\[a\]' has fewer than 5"):
        quick(survey.assign(g=np.where(survey.index % 70 == 0, "a", "b")), "income ~ g")


def test_levels_too_rare_to_be_labeled_are_no_sign_of_bias(survey):
    town = np.random.default_rng(0).integers(200, size=len(survey))
    quick(survey.assign(town=[f"t{j}" for j in town]))
    quick(survey.assign(town=[f"t{j % 150}" for j in survey.index]))
    remote = np.where(survey.income.notna(), town % 100, town)
    with pytest.warns(cp.LabelingWarning, match="'town'"):
        quick(survey.assign(town=[f"t{j}" for j in remote]))
