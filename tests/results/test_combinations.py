import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from crossppi_sm import SmallSampleWarning, cross_ppi_glm, cross_ppi_mean, cross_ppi_mnlogit, load

from ..helpers import hide, make_survey, refused, with_guess


@pytest.fixture(scope="module")
def res():
    frame = with_guess(hide(make_survey()))
    formula = "income ~ age + I(age**2) + sex + np.log(skill + 9)"
    return cross_ppi_glm(formula, frame, predictions="guess")


def delta(res, slopes):
    gradient = pd.Series(slopes).reindex(res.params.index, fill_value=0.0)
    return np.sqrt(gradient @ res.cov_params() @ gradient)


@pytest.mark.parametrize(
    "expression",
    [
        "-age / (2 * I(age**2))",
        "-age/(2*I(age ** 2))",
        "-0.5 * `age` * I(age**2)^-1",
        lambda b: -b["age"] / (2 * b["I(age ** 2)"]),
    ],
)
def test_a_turning_point_has_the_closed_form(res, expression):
    a, b = res.params["age"], res.params["I(age ** 2)"]
    found = res.nlcom(expression)
    np.testing.assert_allclose(found.params, -a / (2 * b), rtol=1e-12)
    expected = delta(res, {"age": -1 / (2 * b), "I(age ** 2)": a / (2 * b**2)})
    np.testing.assert_allclose(found.bse, expected, rtol=1e-8)


@pytest.mark.parametrize("gap", [1e-3, 1.0, 1e4])
def test_slopes_are_exact_near_a_pole_and_far_from_it(res, gap):
    error = res.bse["age"]
    pole = res.params["age"] - gap * error
    found = res.nlcom([lambda b: 1 / (b["age"] - pole), lambda b: math.log(b["age"] - pole)])
    np.testing.assert_allclose(found.bse, [1 / (gap**2 * error), 1 / gap], rtol=1e-7)


def test_functions_and_names_that_look_like_them(res):
    found = res.nlcom({"a": "np.exp(sex[T.Male] / 1e4)", "b": "log(np.log(skill + 9))"})
    male, skill = res.params["sex[T.Male]"], "np.log(skill + 9)"
    expected = [np.exp(male / 1e4) * res.bse["sex[T.Male]"] / 1e4, 1 / res.tvalues[skill]]
    np.testing.assert_allclose(found.bse[["a", "b"]], expected, rtol=1e-8)


def test_a_linear_combination_is_the_t_test(res):
    found, test = res.nlcom("sex[T.Male] - 2 * age"), res.t_test("sex[T.Male] - 2 * age")
    np.testing.assert_allclose(found.conf_int(0.1), test.conf_int(0.1), rtol=1e-8)
    np.testing.assert_allclose(found.pvalues, test.pvalue, rtol=1e-6)
    assert "Warning" not in found.summary().as_text()


def test_a_function_may_return_several_values(res):
    found = res.nlcom(lambda b: 2 * b)
    pd.testing.assert_frame_equal(found.cov_params(), 4 * res.cov_params(), rtol=1e-7)
    assert list(res.nlcom({"<b>": lambda b: b.iloc[:2]}).tidy()["term"])[1] == "<b>[age]"
    assert "<b>" not in res.nlcom({"<b>": "age"})._repr_html_()


def test_the_summary_says_when_the_tangent_is_poor(res):
    assert abs(res.tvalues["I(age ** 2)"]) < 2
    assert "far from linear" in str(res.nlcom("1 / I(age**2)"))


@pytest.mark.parametrize(
    "text",
    ["open('x', 'w')", "age.real", "age if age else 1", "age = 1", "age, age", "age +", "3", "agee",
     "exp(age, 2)", "exp", "age // 2", "(" * 500 + "age" + ")" * 500],
)  # fmt: skip
def test_only_arithmetic_is_read(res, text):
    with refused("Cannot read the expression"):
        res.nlcom(text)


def test_bad_expressions_are_explained(res):
    with refused("no finite value"):
        res.nlcom("age * 9**9**9")
    with refused("no finite value"):
        res.nlcom("log(-abs(age))")
    with refused("takes a string"):
        res.nlcom([])
    with refused("must return a number"):
        res.nlcom(lambda b: None)
    with refused("Name them in a dict"):
        res.nlcom(["age", "age"])


def test_loaded_and_multinomial_fits(res, tmp_path):
    res.save(tmp_path / "fit.json")
    loaded = load(tmp_path / "fit.json")
    assert str(loaded.nlcom("age / sex[T.Male]")) == str(res.nlcom("age / sex[T.Male]"))
    pd.testing.assert_frame_equal(loaded.ranks(), res.ranks())
    classes = cross_ppi_mnlogit("region ~ age", make_survey(), lam=0)
    found = classes.nlcom(["exp(South_age)", lambda b: np.exp(b["South"]["age"])])
    expected = np.exp(classes.params["South"]["age"]) * classes.bse["South"]["age"]
    np.testing.assert_allclose(found.bse, expected, rtol=1e-8)
    assert list(classes.ranks().index) == ["North_age", "South_age"]


def groups(means, size=60, seed=0):
    group = np.repeat(list("abcdefgh"[: len(means)]), size)
    noise = np.random.default_rng(seed).normal(size=(len(means), size))
    noise = stats.zscore(noise, axis=1)
    return pd.DataFrame({"g": group, "y": (np.array(means)[:, None] + noise).ravel()})


def test_ranks_part_where_tukeys_range_does():
    reach = stats.studentized_range.isf(0.05, 5, np.inf) / np.sqrt(60)
    for factor, high in [(0.98, 5), (1.025, 1)]:
        frame = groups([factor * reach, 0, 0, 0, 0])
        fit = cross_ppi_mean("y", frame, by="g", lam=0, cov_type="sandwich")
        assert fit.ranks().loc["g[a]", ["rank", "low", "high"]].tolist() == [1, 1, high]


def test_ranks_by_order_subset_and_factor():
    frame = groups([0, 3, 3.1, 6])
    means = cross_ppi_mean("y", frame, by="g", lam=0)
    limits = [[4, 4, 4], [3, 2, 3], [2, 2, 3], [1, 1, 1]]
    assert means.ranks()[["rank", "low", "high"]].to_numpy().tolist() == limits
    assert means.ranks(ascending=True)["low"].tolist() == [1, 2, 2, 4]
    assert means.ranks(["g[d]", "g[b]"], alpha=1e-8)["high"].tolist() == [1, 2]
    assert means.nlcom(lambda b: -b).ranks()["rank"].tolist() == [1, 2, 3, 4]
    levels = cross_ppi_glm("y ~ g", frame, lam=0).ranks("g")
    assert levels.loc[list("abcd"), ["rank", "low", "high"]].to_numpy().tolist() == limits
    with refused("Did you mean 'g.a.'"):
        means.ranks(["g[a", "g[b]"])
    with refused("two or more"):
        means.ranks(["g[a]", "g[a]"])


@pytest.mark.filterwarnings("ignore::crossppi_sm.SmallSampleWarning")
def test_a_share_of_zero_is_not_taken_as_certain():
    frame = pd.DataFrame({"g": ["a"] * 8 + ["b"] * 400, "y": [0] * 8 + [0] * 380 + [1] * 20})
    assert cross_ppi_mean("y", frame, by="g", lam=0).ranks()["high"].tolist() == [2, 2]


def test_a_function_of_an_absent_class_gets_a_warning():
    rng = np.random.default_rng(0)
    g = rng.choice(["a", "b"], 2000)
    kind = np.where(g == "a", rng.choice(list("BC"), 2000), rng.choice(list("ABC"), 2000))
    frame = hide(pd.DataFrame({"g": g, "t": kind, "f": rng.permutation(kind)}), "t", 300)
    shares = cross_ppi_mean("t", frame, by="g", predictions="f")
    assert "Warning" not in str(shares.nlcom("t[B]:g[a] - t[B]:g[b]"))
    with pytest.warns(SmallSampleWarning, match="'percent' rests on a coefficient"):
        assert "too narrow" in " ".join(str(shares.nlcom({"percent": "100 * t[A]:g[a]"})).split())
