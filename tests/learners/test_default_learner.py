"""The default learner."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold

import crossppi_sm as cp
from crossppi_sm.learners import default_learner
from crossppi_sm.learners.ridge import RidgeProblem

from ..helpers import data_file, fit, hide, make_survey


@pytest.mark.parametrize("entry", [cp.cross_ppi_mean, cp.cross_ppi_quantile])
def test_a_held_out_label_reaches_its_fold_only_through_the_mixtures_weights(
    survey, monkeypatch, entry
):
    monkeypatch.setattr(default_learner, "_best_mixture", lambda _: np.full(3, 1 / 3))
    changed = survey.assign(income=survey.income.mask(survey.index < 50, survey.income**1.2))
    before, after = (
        entry("income", d, folds=KFold(4)).imputations.labeled for d in (survey, changed)
    )
    np.testing.assert_array_equal(before[:50], after[:50])
    assert (before[50:] != after[50:]).all()


def test_a_folds_weights_ignore_its_own_errors(survey, monkeypatch):
    """The path that is left, through the other folds' models, is measured in docs/validity.md."""
    honest = default_learner.DefaultTrainer._moments

    def spoil_the_first_fold(trainer, blend, deviations, test):
        return honest(trainer, blend, deviations * ([1, -9, 9] if 0 in test else 1), test)

    before = cp.cross_ppi_mean("income", survey, folds=KFold(4)).imputations.labeled
    monkeypatch.setattr(default_learner.DefaultTrainer, "_moments", spoil_the_first_fold)
    after = cp.cross_ppi_mean("income", survey, folds=KFold(4)).imputations.labeled
    np.testing.assert_allclose(before[:50], after[:50], rtol=1e-8)
    assert not np.allclose(before[50:], after[50:], rtol=1e-3)


def test_a_huge_offset_in_the_outcome_does_not_erase_the_signal(survey):
    shifted = fit(survey.assign(income=survey.income + 1e13))
    assert shifted.effective_n["age"] == pytest.approx(fit(survey).effective_n["age"], rel=0.01)


@pytest.mark.parametrize("n", [22, 400, 6000])
@pytest.mark.parametrize("outcome", ["income", "I(income**4)", "I(income > 52000)", "region"])
@pytest.mark.filterwarnings("ignore::crossppi_sm.CrossPPIWarning")
def test_tree_tables_predict_what_lightgbm_does(monkeypatch, n, outcome):
    data, rng = make_survey(9000), np.random.default_rng(0)
    data["job"] = (data.skill * 5).round().astype(str).mask(rng.random(9000) < 0.1)
    data["skill"] = data.skill.mask(data.income > 60_000)
    data["age"] = data.age.mask(data.index > 8000)  # missing values that training never saw
    is_class = outcome == "region"
    entry, data = (
        cp.cross_ppi_mnlogit if is_class else cp.cross_ppi_glm,
        hide(data, "region" if is_class else "income", n),
    )
    monkeypatch.setattr(default_learner, "_best_mixture", lambda _: np.array([1.0, 0, 0]))
    imputed = []
    for least in (0, np.inf):
        monkeypatch.setattr("crossppi_sm.imputation.cross_fit._MANY_ROWS_A_MODEL", least)
        imputed.append(entry(f"{outcome} ~ 1", data, folds=2).imputations.unlabeled)
    np.testing.assert_allclose(*imputed, rtol=1e-11)


def test_leave_one_out_errors_equal_refits():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 4))
    y = x[:, :1] + rng.normal(size=(30, 1))
    result = RidgeProblem(x, np.ones(30)).fit(y, np.ones(4, bool))
    errors = {}
    for penalty in 30 * np.logspace(-6, 1.5, 16):
        models = [Ridge(penalty).fit(np.delete(x, i, 0), np.delete(y, i)) for i in range(30)]
        left_out = np.concatenate([model.predict(x[[i]]) for i, model in enumerate(models)])
        errors[np.sum((left_out - y[:, 0]) ** 2)] = left_out
    np.testing.assert_allclose(result.left_out[:, 0], errors[min(errors)], atol=1e-9)


def test_all_of_acs_florida_with_a_tenth_of_the_incomes():
    data_file("acs2024_florida.parquet")
    complete = cp.datasets.load_acs()
    res = cp.cross_ppi_glm("PINCP ~ AGEP + SEX", cp.datasets.load_acs(len(complete) // 10))
    truth = cp.cross_ppi_glm("PINCP ~ AGEP + SEX", complete, lam=0).params
    assert res.nobs == len(complete)
    assert res.conf_set(0.001).contains(truth)
    assert (res.effective_n > 1.2 * res.n_labeled).all()
