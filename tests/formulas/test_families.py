"""family= takes R's spellings, and honours every part of a statsmodels family."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import special
from statsmodels.genmod import families
from statsmodels.genmod.families import links, varfuncs

import crossppi_sm as cp
from crossppi_sm.estimation.equation.families import GLMLoss, as_family

from ..helpers import assert_same, hide, make_survey, quick, refused

DATA = make_survey(600).assign(
    rich=lambda d: 1.0 * (d.income + 15_000 * np.sin(d.index) > 52_000),
    visits=lambda d: np.random.default_rng(0).poisson(np.exp(0.5 * d.skill + d.age / 80)),
)


def with_variance(family, variance):
    family.variance = variance
    return family


class Wedderburn(varfuncs.VarianceFunction):
    """Inherits a derivative of 0."""

    def __call__(self, mu):
        return (mu * (1 - mu)) ** 2


class Logit(links.Logit):
    """Has the name of the link that it changes, and inherits its other derivatives."""

    def __call__(self, p):
        return special.ndtri(p)

    def inverse(self, z):
        return special.ndtr(z)

    def deriv(self, p):
        return np.sqrt(2 * np.pi) * np.exp(self(p) ** 2 / 2)


class Poisson(families.Poisson):
    def weights(self, mu):
        return np.sqrt(mu)


@pytest.mark.parametrize(
    ("outcome", "family"),
    [
        ("rich", with_variance(families.Binomial(), Wedderburn())),
        ("rich", families.Binomial(Logit())),
        ("visits", with_variance(families.Poisson(), varfuncs.mu_squared)),
        ("visits", with_variance(families.Poisson(), lambda mu: mu + 0.3 * mu**2)),
        ("visits", Poisson()),
        ("income", with_variance(families.Gaussian(), varfuncs.mu_cubed)),
        ("income", with_variance(families.Gamma(), varfuncs.mu)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*does not respect the domain")
def test_a_family_with_parts_of_the_users_own(outcome, family):
    formula = f"{outcome} ~ age + skill"
    res = cp.cross_ppi_glm(formula, DATA, family=family, lam=0)
    expected = smf.glm(formula, DATA, family=family).fit(
        tol=1e-12, tol_criterion="params", maxiter=500
    )
    np.testing.assert_allclose(res.params, expected.params, rtol=1e-6)


@pytest.mark.parametrize(
    ("outcome", "own", "standard"),
    [
        ("rich", families.Binomial(Logit()), families.Binomial(links.Probit())),
        (
            "visits",
            with_variance(families.Poisson(), lambda mu: mu + 0.3 * mu**2),
            families.NegativeBinomial(alpha=0.3),
        ),
    ],
)
def test_such_a_family_has_the_intervals_of_its_standard_twin(outcome, own, standard):
    data, formula = hide(DATA, outcome), f"{outcome} ~ age"
    options = {"predictors": "~ age + skill"}
    assert_same(*(quick(data, formula, family=f, **options) for f in (own, standard)), rtol=1e-5)


@pytest.mark.parametrize(
    "family",
    [
        *map(as_family, ["gaussian", "binomial", "poisson", "Gamma", "inverse.gaussian"]),
        families.NegativeBinomial(alpha=2.0),
        families.Tweedie(var_power=1.5),
    ],
)
def test_standard_families_keep_their_closed_forms(family):
    assert GLMLoss(family, 0, np.inf).is_standard


@pytest.mark.parametrize(
    ("given", "family", "link"),
    [
        (None, "Gaussian", "Identity"),
        ("binomial", "Binomial", "Logit"),
        (families.Binomial, "Binomial", "Logit"),
        ("quasipoisson", "Poisson", "Log"),
        ("InverseGaussian", "InverseGaussian", "InverseSquared"),
        ('binomial(link = "probit")', "Binomial", "Probit"),
        ("inverse.gaussian(link='1/mu^2')", "InverseGaussian", "InverseSquared"),
        ("Gamma(log)", "Gamma", "Log"),
    ],
)
def test_names_and_classes(given, family, link):
    found = as_family(given)
    assert (type(found), type(found.link)) == (getattr(families, family), getattr(links, link))


@pytest.mark.parametrize("family", ["binomial", families.Binomial])
def test_a_name_or_a_class_gives_statsmodels_fit(family):
    res = cp.cross_ppi_glm("rich ~ age", DATA, family=family, lam=0)
    expected = smf.glm("rich ~ age", DATA, family=families.Binomial()).fit()
    np.testing.assert_allclose(res.params, expected.params, rtol=1e-6)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("negative.binomial", r"NegativeBinomial\(alpha"),
        ("probit", r"binomial\(link=probit\)"),
        ("poisson(logit)", "does not take the logit link"),
        (links.Probit(), r"Binomial\(links.Probit\(\)\)"),
        (families.Family, "needs arguments"),
    ],
)
def test_other_families_get_our_spelling(given, message):
    with refused(message):
        as_family(given)
