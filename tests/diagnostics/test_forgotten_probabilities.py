from functools import partial

import numpy as np
import pytest

import crossppi_sm as cp
from benchmarks.common import CheapRidge

from ..helpers import assert_same, hide, make_survey, quick

FORGOT = "pass label_prob="


def wave(full, n, model=None):
    data = hide(full)
    model = model or cp.cross_ppi_glm("income ~ age + sex", learner=CheapRidge(), folds=3)
    batch = cp.choose_labels(model, data, n, "age")
    return data.assign(income=data.income.where(~batch["chosen"], full.income)).join(batch)


def messages(call, *arguments):
    with pytest.warns(cp.LabelingWarning) as caught:
        call(*arguments)
    return " ".join(str(warning.message) for warning in caught)


def test_the_warning_needs_no_difference_between_labeled_and_other_rows(survey):
    data = survey.assign(label_prob=np.where(survey.index % 2, 0.16, 0.17))
    assert "pass label_prob='label_prob'" in messages(quick, data)
    quick(data, label_prob="label_prob")
    quick(survey.assign(label_prob=1 / 6))


def test_a_renamed_column_or_a_lone_chosen_column_is_noticed():
    data = wave(make_survey(6000), 800)
    renamed = data.drop(columns="chosen").rename(columns={"label_prob": "pi"})
    assert "pass label_prob='pi'" in messages(quick, renamed)
    assert "'chosen' marks labeled rows" in messages(quick, data.drop(columns="label_prob"))


def test_other_probabilities_and_choices_raise_no_alarm(survey):
    rng = np.random.default_rng(0)
    data = survey.assign(risk=rng.uniform(0.1, 0.23, 1200), chosen=rng.random(1200) < 0.2)
    quick(data)
    named = data.rename(columns={"risk": "label_prob"})
    cp.cross_ppi_mean("I(income > 50000)", named, predictions="label_prob")


def test_labels_that_never_came_are_noticed_until_the_probabilities_allow_for_them():
    data = wave(make_survey(6000), 1200)
    is_lost = data["chosen"] & (np.random.default_rng(0).random(6000) < 0.5)
    data, before = data.assign(income=data.income.mask(is_lost)), 200 / 6000
    fit = partial(quick, label_prob="label_prob")
    assert "never got their label" in messages(fit, data)
    fit(data.assign(label_prob=before + 0.5 * (data.label_prob - before)))


def test_a_later_wave_is_warned_too(full):
    model = cp.cross_ppi_glm("income ~ age + sex", learner=CheapRidge(), folds=3)
    assert FORGOT in messages(cp.choose_labels, model, wave(full, 100), 100)


def test_the_batchs_columns_never_reach_the_learner(full):
    data = wave(full, 200)
    bare = data.drop(columns="chosen").rename(columns={"label_prob": "p"})
    assert_same(quick(data, label_prob="label_prob"), quick(bare, label_prob="p"))


def test_probabilities_that_came_back_for_the_chosen_rows_only(survey):
    data = survey.assign(label_prob=np.where(survey.index >= 80, 0.2, np.nan))
    with pytest.raises(cp.CrossPPIError, match="80 of the 200.*copy the whole label_prob column"):
        cp.cross_ppi_mean("income", data, label_prob="label_prob")
