"""fixest's formulas: i(), the square brackets of a first stage, and the helpers that we lack."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf

import crossppi_sm as cp
from benchmarks.common import CheapRidge

from ..helpers import assert_same, hide, refused
from .test_habits import ols

N = 1500


def make_rows():
    rng = np.random.default_rng(0)
    x, z, skill, noise, shock = rng.normal(size=(5, N))
    firm, year = rng.integers(40, size=N), rng.integers(2011, 2015, N)
    frame = pd.DataFrame({"x": x, "z": z, "skill": skill, "firm": firm, "year": year})
    frame = frame.assign(treated=firm % 2, d=z + shock, g=rng.choice(list("abc"), N))
    mean = x + 0.5 * frame.d + skill + 0.3 * (year - 2011) * frame.treated
    return frame.assign(y=mean + 0.5 * noise, f=mean, period=year - 2013.0)


DATA = make_rows()
STUDY = "x + i(year, treated, ref=2012)"
TWO_FACTORS = pytest.mark.skipif(
    np.lib.NumpyVersion(np.__version__) < "2.1.0", reason="pyfixest needs NumPy 2.1 to cross them"
)
BY_HAND = "x + t2011 + t2013 + t2014"
PARTLY = hide(DATA, "y", 600).assign(
    **{f"t{year}": DATA.treated * (DATA.year == year) for year in (2011, 2013, 2014)}
)


@pytest.mark.parametrize(
    "terms",
    [
        "i(year)",
        "0 + i(year)",
        "0 + i(year, ref=2012)",
        "i(g, ref='b') + i(year) + x",
        "x + i(year, treated, ref=2012) + z | firm + year",
        "i(period, treated, ref=-1) | firm + year",
        "i(g, x) + i(g, z)",
        "i(year):x",
        "x + i(year):x",
        pytest.param("i(year, g)", marks=TWO_FACTORS),
        pytest.param("i(year, g, ref=2012, ref2='b')", marks=TWO_FACTORS),
        pytest.param("i(year, treated, ref2=0)", marks=TWO_FACTORS),
        "x + i(g) | firm | d ~ z",
    ],
)
def test_names_and_estimates_are_pyfixests(terms):
    expected = pf.feols(f"y ~ {terms}", DATA).coef()
    found = ols(f"y ~ {terms}", DATA).params
    pd.testing.assert_series_equal(found, expected, check_names=False, check_index_type=False)


@pytest.mark.parametrize(
    ("terms", "same"),
    [
        ("i(year, treated, 2012)", "i(year, treated, ref=2012)"),
        ("i(year, 2012)", "i(year, ref=2012)"),
        ("i(factor(year), var=treated, ref='2012')", "i(year, treated, ref=2012)"),
        ("i(year, flag, ref=2012)", "i(year, treated, ref=2012)"),
        ("i(year, I(firm % 2 == 1), ref=2012)", "i(year, treated, ref=2012)"),
        ("i(year - 2013, treated, ref=-1)", "i(year, treated, ref=2012)"),
        ("i(`the year`, treated, ref=i)", "i(year, treated, ref=2012)"),
        ("i(date, treated, ref='2012-01-01')", "i(year, treated, ref=2012)"),
        ("i(year, ref=c(2011, 2012))", "I(year == 2013) + I(year == 2014)"),
        ("i(year, C(treated), ref2=0)", "i(year, treated)"),
        ("i(year, ref=None)", "C(year)"),
        ("year + i(year, x)", "year + C(year):x"),
    ],
)
def test_other_spellings(terms, same):
    extra = {"flag": DATA.treated == 1, "the year": DATA.year}
    data = DATA.assign(date=pd.to_datetime(DATA.year.astype(str), format="%Y"), **extra)
    assert_same(ols(f"y ~ {terms}", data, i=2012), ols(f"y ~ {same}", data))


def test_the_users_own_i_comes_first():
    assert_same(ols("y ~ i(x)", DATA, i=np.square), ols("y ~ I(x**2)", DATA))
    assert list(ols("y ~ i + i(g)", DATA.assign(i=DATA.x)).params.index)[1:3] == ["i", "g::b"]


@pytest.mark.parametrize(
    ("entry", "outcome", "options"),
    [
        (cp.cross_ppi_glm, "I(y > 0)", {"family": "binomial"}),
        (cp.cross_ppi_quantreg, "y", {}),
        (cp.cross_ppi_mnlogit, "np.digitize(y, [-1, 1])", {}),
    ],
)
def test_in_any_model(entry, outcome, options):
    options = {"predictors": ["f"], "folds": 3, **options}
    fits = [entry(f"{outcome} ~ {terms}", PARTLY, **options) for terms in (STUDY, BY_HAND)]
    assert_same(*fits, rtol=1e-6)


def test_hypotheses_terms_and_pairs():
    res, by_hand = (cp.cross_ppi_glm(f"y ~ {t}", PARTLY, predictions="f") for t in (STUDY, BY_HAND))
    joint = res.wald_test("year::2011:treated = 0, year::2013:treated = year::2014:treated")
    assert joint.pvalue == pytest.approx(by_hand.wald_test("t2011 = 0, t2013 = t2014").pvalue)
    assert res.wald_test_terms().table.loc["i(year, treated, ref=2012)", "df_constraint"] == 3
    res = ols("y ~ i(period, treated, ref=-1)", DATA)
    gap = res.params["period::1.0:treated"] - res.params["period::-2.0:treated"]
    assert res.t_test("period::1.0:treated - period::-2.0:treated").effect == pytest.approx(gap)
    pairs = [ols(f"y ~ {t}", DATA).t_test_pairwise(t) for t in ("i(g, ref='b')", "g")]
    pd.testing.assert_frame_equal(*(each.result_frame for each in pairs))


def test_predictions_and_marginal_effects():
    res = ols("I(y > 0) ~ i(g, ref='b') + i(g, x)", DATA)
    same = ols("I(y > 0) ~ g + g:x", DATA)
    pd.testing.assert_frame_equal(*(fit.get_margeff().summary_frame() for fit in (res, same)))
    new = {"g": ["c", "b"], "x": [1, 2]}
    np.testing.assert_allclose(pickle.loads(pickle.dumps(res)).predict(new), same.predict(new))
    with refused("No labeled row has the level 'e'"):
        res.predict({"g": ["e"], "x": [1]})
    cells = smf.ols("y ~ C(year) * g", DATA).fit().fittedvalues
    np.testing.assert_allclose(ols("y ~ i(year, g)", DATA).predict(DATA[:5]), cells[:5])


def test_on_dask():
    options = {"predictions": "f", "n_jobs": 1}
    labeled, rest = PARTLY.dropna(), PARTLY[PARTLY.y.isna()].drop(columns="y")
    lazy = dd.from_pandas(rest.sort_values("year"), npartitions=5, sort=False)
    res = cp.cross_ppi_glm(f"y ~ {STUDY}", labeled, unlabeled=lazy, **options)
    assert_same(res, cp.cross_ppi_glm(f"y ~ {BY_HAND}", PARTLY, **options))


@pytest.mark.parametrize(
    ("label", "terms", "same"),
    [("x", "i(g, x)", "g:x"), ("g", "i(g, ref='a')", "g"), ("g", "i(g, x)", "g:x")],
)
def test_with_an_imputed_covariate(label, terms, same):
    proxy = DATA.x + 0.3 * DATA.z if label == "x" else DATA.g.where(DATA.z < 1.5, "a")
    data = hide(DATA.assign(proxy=proxy), label, 500)
    options = {"predictions": {label: "proxy"}, "lam": 0.6}
    assert_same(*(cp.cross_ppi_glm(f"y ~ {t}", data, **options) for t in (terms, same)))


def test_among_the_predictors():
    options = {"learner": CheapRidge(), "folds": 3}
    spellings = ["~ skill + i(year, x)", "~ skill + C(year):x"]
    assert_same(*(cp.cross_ppi_glm("y ~ d", PARTLY, predictors=p, **options) for p in spellings))


def test_choosing_labels():
    pool = DATA.assign(y=np.nan)

    def probabilities(terms, term):
        model = cp.cross_ppi_glm(f"y ~ year + {terms}", predictions="f")
        return cp.choose_labels(model, pool, 200, term=term).label_prob

    expected = probabilities("C(year):x", "C(year)[2013]:x")
    pd.testing.assert_series_equal(probabilities("i(year, x)", "year::2013:x"), expected)
    whole_term = probabilities("i(year, x)", "i(year, x)")
    pd.testing.assert_series_equal(whole_term, probabilities("C(year):x", "C(year):x"))


@pytest.mark.parametrize(
    ("terms", "same"),
    [
        ("x + [d ~ z]", "x | d ~ z"),
        ("[d ~ z] + x | firm + year", "x | firm + year | d ~ z"),
        ("[d~z]", "1 | d ~ z"),
        ("x + [d ~ z] - 1", "x - 1 | d ~ z"),
        ("x + [d + d:x ~ z + z:x] + C(year, levels=[2014, 2013, 2012, 2011])", None),
    ],
)
def test_a_first_stage_in_square_brackets(terms, same):
    same = same or "x + C(year, levels=[2014, 2013, 2012, 2011]) | d + d:x ~ z + z:x"
    res, expected = (cp.cross_ppi_glm(f"y ~ {t}", PARTLY, predictions="f") for t in (terms, same))
    assert list(res.params.index) == list(expected.params.index)
    assert_same(res, expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ i(year, ref=2000)", "2000 is not among the labeled levels"),
        ("y ~ i(treated, ref=[0, 1])", "no labeled level besides"),
        ("y ~ i(g, ref=x)", "not a column"),
        ("y ~ i(year, bin={'early': [2011]})", "recode the column"),
        ("y ~ i(year, x, 2012, ref=2013)", "Cannot read"),
        ("y ~ i()", "Cannot read"),
        ("y ~ I(2 * i(year))", "term of its own"),
        ("y ~ x + i(year, x)", "name it in ref="),
        ("y ~ x | i(year, z)", "among the covariates"),
        ("i(g, x) ~ z", "one column or expression"),
        ("y ~ x:[d ~ z]", "must be added"),
        ("y ~ [x ~ skill] + [d ~ z]", "several first stages"),
        ("y ~ [x ~ skill] | d ~ z", "several first stages"),
        ("y ~ x | [d ~ z]", "belongs before"),
        ("y ~ x + [x ~ z]", "two parts"),
    ],
)
def test_mistakes_are_named(formula, message):
    with refused(message):
        ols(formula, DATA)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ sw(x, d)", "fixest's .* one formula at a time"),
        ("y ~ csw0(x:z, d)", "fixest's .* one formula at a time"),
        ("y ~ x | sw0(firm, year)", "fixest's .* one formula at a time"),
        ("c(y, z) ~ x", "fixest's .* one formula at a time"),
        ("y ~ sunab(g, year) | firm", r"fixest's .* i\(period, treated"),
        ("y ~ l(x, 1:2)", "fixest.* beforehand"),
        ("y ~ f(x, 1)", "fixest.* beforehand"),
        ("y ~ bin(year, 'bin::2')", "fixest's.* beforehand"),
        ("y ~ ref(g, 'b')", r"fixest's.* i\(x, ref="),
        ("y ~ ..controls", "fixest's macros"),
        ("y ~ x.[1:3]", "fixest's macros"),
        ("y ~ x | firm[year]", r"fixest's .* i\(firm, year\) .* and firm among the effects"),
        ("y ~ x | g + firm[[year]]", r"fixest's .* i\(firm, year\) among the covariates\.$"),
    ],
)
def test_fixests_other_helpers_get_our_spelling(formula, message):
    with refused(message):
        ols(formula, DATA)
