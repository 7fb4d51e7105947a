"""Custom losses and the multinomial logit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import crossppi_sm as cp
from benchmarks.validity_cases import three_classes
from crossppi_sm.estimation.equation import row_losses
from crossppi_sm.estimation.equation.families import GLMLoss

from ...helpers import assert_same, hide, with_guess
from .test_glm import FAMILIES


class Squared:
    def value(self, eta, y):
        return (eta - y) ** 2

    def gradient(self, eta, y):
        return 2 * (eta - y)


class Logistic:
    def value(self, eta, y):
        return np.logaddexp(0, eta) - y * eta

    def gradient(self, eta, y):
        return expit(eta) - y

    def hessian(self, eta, y):
        return expit(eta) * expit(-eta)


@pytest.mark.parametrize("cov_type", ["jackknife", "sandwich"])
def test_users_losses_reproduce_the_glm(survey, cov_type):
    data, options = with_guess(survey), {"predictions": "guess", "cov_type": cov_type}
    squared = cp.cross_ppi_m("income ~ age + sex", data, Squared(), **options)
    assert_same(squared, cp.cross_ppi_glm("income ~ age + sex", data, **options), 1e-6)
    data, formula = (
        data.assign(guess=expit(data.guess / 4000 - 13)),
        "I(income > 52000) ~ age + sex",
    )
    logistic = cp.cross_ppi_m(formula, data, Logistic(), **options)
    assert_same(logistic, cp.cross_ppi_glm(formula, data, cp.Binomial(), **options), 1e-6)


ROW_LOSSES = {
    "huber": (row_losses.UserLoss(cp.Huber(0.3), 1e-6), 1, 1),
    "expectile": (row_losses.UserLoss(cp.Expectile(0.8), 1e-6), 1, 1),
    "check": (row_losses.SmoothCheckLoss(0.3, 0.2), 1, 1),
    "expected-check": (row_losses.ExpectedCheckLoss(0.3, 0.2), 1, 2),
    "multinomial": (row_losses.MultinomialLoss(), 2, 3),
    **{name: (GLMLoss(family, 0, np.inf), 1, 1) for name, (family, _) in FAMILIES.items()},
}


@pytest.mark.parametrize(("loss", "equations", "columns"), ROW_LOSSES.values(), ids=ROW_LOSSES)
def test_derivatives_are_numerically_right(loss, equations, columns):
    rng = np.random.default_rng(0)
    eta, y = rng.uniform(0.2, 0.9, (50, equations)), rng.dirichlet(np.ones(3), 50)[:, :columns]
    here = loss.derivatives(eta, y)
    for j, step in enumerate(1e-6 * np.eye(equations)):
        high, low = loss.derivatives(eta + step, y), loss.derivatives(eta - step, y)
        np.testing.assert_allclose(here.gradient[:, j], (high.value - low.value) / 2e-6, 1e-5, 1e-7)
        np.testing.assert_allclose(
            here.hessian[:, j], (high.gradient - low.gradient) / 2e-6, 1e-5, 1e-7
        )


@pytest.mark.parametrize("loss", [cp.Huber(5000), cp.Expectile(0.8)])
def test_shipped_losses_minimise_the_debiased_loss(survey, loss):
    data = with_guess(survey)
    y, f, others = data.income[:200], data.guess[:200], data.guess[200:]

    def slope(theta):
        return np.mean(loss.gradient(theta, y) - 0.7 * loss.gradient(theta, f)) + 0.7 * np.mean(
            loss.gradient(theta, others)
        )

    res = cp.cross_ppi_m("income ~ 1", data, loss, predictions="guess", lam=0.7)
    assert res.params.iloc[0] == pytest.approx(optimize.brentq(slope, 4e4, 7e4), rel=1e-9)


@pytest.mark.filterwarnings("ignore::crossppi_sm.LabelingWarning")
def test_a_stationary_point_that_is_no_minimum_is_reported():
    # By symmetry the gradient is zero at 0, where only the subtracted term has curvature.
    y, guess = (
        np.tile([-3.0, 3.0], 50),
        np.append(np.tile([-0.5, 0.5], 50), np.tile([-3.0, 3.0], 200)),
    )
    data = pd.DataFrame({"y": pd.Series(y), "guess": pd.Series(guess)})
    with pytest.warns(cp.ConvergenceWarning, match="not a minimum"):
        assert not cp.cross_ppi_m("y ~ 1", data, cp.Huber(1), predictions="guess", lam=1).converged


def test_faulty_losses_are_refused(survey):
    class WrongSign(Squared):
        def gradient(self, eta, y):
            return 2 * (y - eta)

    class Summed(Squared):
        def value(self, eta, y):
            return np.sum((eta - y) ** 2)

    for loss, message in [
        (WrongSign(), "not the derivative"),
        (Summed(), "must give a number"),
        ("huber", "value"),
    ]:
        with pytest.raises(cp.CrossPPIError, match=message):
            cp.cross_ppi_m("income ~ age", survey, loss, lam=0)


@pytest.fixture
def classes():
    return three_classes(2.0)(2500, np.random.default_rng(0))


def named(frame):
    return frame.assign(y=frame.y.map({0: "bus", 1: "car", 2: "walk"}))


def test_multinomial_equals_statsmodels(classes):
    ours = cp.cross_ppi_mnlogit("y ~ x1 + x2", named(classes), lam=0, cov_type="sandwich")
    theirs = smf.mnlogit("y ~ x1 + x2", classes).fit(cov_type="HC0", disp=0, tol=1e-12)
    assert list(ours.params.columns) == ["car", "walk"]
    np.testing.assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], rtol=1e-6)
    np.testing.assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-6)
    np.testing.assert_allclose(ours.predict(classes[:5]), theirs.predict(classes[:5]), rtol=1e-6)
    effects, expected = ours.get_margeff(), theirs.get_margeff()
    np.testing.assert_allclose(effects.margeff, expected.margeff, rtol=1e-6)
    np.testing.assert_allclose(effects.margeff_se, expected.margeff_se, rtol=1e-5)
    assert ours.wald_test("car_x1 = walk_x1").pvalue < 1e-6
    assert ours.wald_test_terms().table.df_constraint.tolist() == [2, 2, 2]
    assert ours.equation("walk").bse.equals(ours.bse["walk"].rename(None))


def test_two_classes_equal_the_binomial_glm(classes):
    data = hide(
        classes.assign(y=np.where(classes.y == 1, "yes", "no"), p=expit(2 * classes.z1 - 1)),
        "y",
        400,
    )
    ours = cp.cross_ppi_mnlogit("y ~ x1", data, predictions="p")
    glm = cp.cross_ppi_glm("y ~ x1", data, cp.Binomial(), predictions="p")
    assert ours.lam > 0.5
    assert_same(ours.equation("yes"), glm, 1e-6)


@pytest.mark.parametrize("learner", [None, LogisticRegression()])
def test_the_reference_class_only_relabels_the_fit(classes, learner):
    data, options = hide(named(classes), "y", 400), {"folds": 3, "learner": learner}
    first, second = (cp.cross_ppi_mnlogit("y ~ x1", data, r, **options) for r in (None, "walk"))
    np.testing.assert_allclose(second.params["bus"], -first.params["walk"], rtol=1e-6)
    np.testing.assert_allclose(second.bse["bus"], first.bse["walk"], rtol=1e-6)
    assert first.effective_n.to_numpy().mean() > 500
    np.testing.assert_allclose(first.imputations.unlabeled.sum(axis=1), 1)


def test_class_shares_from_a_column_of_model_labels(classes):
    complete = named(classes)
    data = hide(complete.assign(model=complete.y.where(classes.index % 5 > 0, "Car ")), "y", 400)
    shares = cp.cross_ppi_mnlogit("y ~ 1", data, predictions="model", lam=1).get_prediction()
    labels, guesses = (
        pd.get_dummies(data.y[:400]),
        pd.get_dummies(data.model.str.lower().str.strip()),
    )
    expected = labels.mean() - guesses[:400].mean() + guesses[400:].mean()
    frame = shares.summary_frame().loc[0]
    np.testing.assert_allclose(frame["mean"], expected, rtol=1e-7)
    assert ((frame.mean_ci_lower < frame["mean"]) & (frame["mean"] < frame.mean_ci_upper)).all()


def test_a_rare_class_and_an_unknown_reference_are_named(classes):
    data = hide(named(classes), "y", 400)
    with pytest.raises(cp.CrossPPIError, match="'boat' is not among"):
        cp.cross_ppi_mnlogit("y ~ x1", data, "boat")
    data.loc[0, "y"] = "boat"
    with pytest.raises(cp.CrossPPIError, match="'boat' of 'y' is too rare"):
        cp.cross_ppi_mnlogit("y ~ x1", data)
