"""Frames as users bring them: the clean result, or a message that names the cause."""

import random

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import KFold

import crossppi_sm as cp

from ..helpers import assert_same, fit, hide, refused


class TestHardSamples:
    def test_thirty_labels_and_useless_predictors(self, full):
        data = hide(full.assign(income=np.random.default_rng(0).normal(size=1200)), n=30)
        with pytest.warns(cp.SmallSampleWarning, match="only 30 labels"):
            res, alone = (cp.cross_ppi_glm("income ~ age", data, lam=lam) for lam in ("auto", 0))
        assert_same(res, alone)

    def test_fewer_labels_than_folds_or_coefficients(self, full):
        with refused("7 labeled rows for 10 folds"):
            cp.cross_ppi_mean("income", hide(full, n=7))
        with refused("4 labeled rows for 6 coefficients"):
            fit(hide(full, n=4), "income ~ poly(age, 4) + skill")

    def test_three_events(self, full):
        data = hide(full.assign(income=1.0 * (full.index % 40 == 0)), n=100)
        with pytest.warns(cp.CrossPPIWarning) as caught:
            res = cp.cross_ppi_glm("income ~ age + sex", data, cp.Binomial())
        assert any("Only 3 of the 100 labels are events" in str(w.message) for w in caught)
        assert np.isfinite(res.conf_int()).all(axis=None)

    @pytest.mark.parametrize("lam", ["auto", 0, 1])
    @pytest.mark.parametrize("family", [cp.Binomial(), cp.Poisson()])
    def test_a_group_without_events(self, full, lam, family):
        data = hide(full.assign(income=1.0 * ((full.income > 52_000) & (full.region != "South"))))
        with pytest.warns(cp.ConvergenceWarning, match=r"converge: 'region\[T.South\]' did"):
            assert not fit(data, "income ~ age + region", family=family, lam=lam).converged

    def test_losses_without_enough_curvature(self, survey):
        with pytest.warns(cp.SmallSampleWarning, match="curves at only"):
            cp.cross_ppi_m("income ~ age", survey, cp.Huber(20), lam=0)
        with pytest.warns(cp.DataWarning, match="continuous outcome"):
            cp.cross_ppi_quantreg("I(income // 20000) ~ sex", survey, lam=0)

    def test_a_group_whose_mean_has_no_variance(self, full):
        data = hide(full.assign(income=1.0 * ((full.income > 52_000) & (full.region != "South"))))
        with pytest.warns(cp.SmallSampleWarning, match=r"group 'region\[South\]' are equal"):
            cp.cross_ppi_mean("income", data, by="region", folds=3)

    @pytest.mark.parametrize(
        ("predict", "message"),
        [
            (lambda x: 1 / 0, "ZeroDivisionError"),
            (lambda x: x[:, 0] * np.nan, "NaN"),
            (lambda x: x, "shape"),
        ],
    )
    def test_a_faulty_learner(self, survey, predict, message):
        learner = type("Faulty", (), {"fit": lambda *_: None, "predict": staticmethod(predict)})()
        with refused(f"fold 1 of 3.*{message}") as caught:
            fit(survey, learner=learner)
        assert isinstance(caught.value.__cause__, ZeroDivisionError) == (
            message == "ZeroDivisionError"
        )

    def test_unseeded_learners_repeat_and_nothing_of_the_users_changes(self, survey):
        learner, before = RandomForestRegressor(5), survey.copy()
        states = np.random.get_state()[1].copy(), random.getstate()
        first, second = (
            fit(survey, learner=learner, folds=KFold(3, shuffle=True)) for _ in range(2)
        )
        assert str(first.summary()) == str(second.summary())
        pd.testing.assert_frame_equal(survey, before)
        assert learner.random_state is None
        assert not hasattr(learner, "estimators_")
        assert (np.random.get_state()[1] == states[0]).all()
        assert random.getstate() == states[1]

    def test_warnings_point_at_the_users_line(self, full):
        with pytest.warns(cp.SmallSampleWarning) as caught:
            hide(full, n=30).pipe(cp.cross_ppi_mean("income", folds=3).fit)
        assert caught[0].filename == __file__
