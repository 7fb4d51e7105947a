"""Labels as coders leave them: lists in a cell, shares of votes, and classes that look numbered."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import statsmodels.api as sm
from scipy import special
from sklearn.linear_model import LogisticRegression

import crossppi_sm as cp

from ..helpers import assert_same, refused

SIZE, N = 3000, 300
STANCES = ["dove", "hawk", "no view"]


def make(seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, SIZE))
    chances = special.softmax(np.column_stack([0 * x, x + 2 * z, 1 - 2 * z]), axis=1)
    frame = pd.DataFrame(rng.multinomial(2, chances) / 2, columns=STANCES)
    frame[["p0", "p1", "p2"]] = chances
    return frame.assign(x=x, z=z, half=np.where(x > 0, "up", "down"))


FULL = make()
VOTES = FULL.assign(**{name: FULL[name][:N] for name in STANCES})
GIVEN = ["p0", "p1", "p2"]
FORMULA = "dove + hawk + `no view` ~ x"


def test_shares_of_votes_are_their_columns_means():
    res = cp.cross_ppi_mean(STANCES, VOTES, lam=0, cov_type="sandwich")
    assert list(res.params.index) == [f"share[{name}]" for name in STANCES]
    np.testing.assert_allclose(res.params, VOTES[STANCES].mean())
    np.testing.assert_allclose(res.bse, VOTES[STANCES].sem(), rtol=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"predictions": GIVEN},
        {"predictions": dict(zip(STANCES, GIVEN, strict=True))},
        {"predictors": "~ x + z", "folds": 3},
        {"predictors": "~ x + z", "learner": LogisticRegression(), "folds": 3},
    ],
)
def test_shares_of_votes_gain_from_predictions(options):
    res = cp.cross_ppi_mean(STANCES, VOTES, **options)
    assert res.params.sum() == pytest.approx(1)
    assert (abs(res.params.to_numpy() - FULL[STANCES].mean()) < 3 * res.bse.to_numpy()).all()
    assert res.effective_n.mean() > 1.5 * N


def test_shares_of_votes_by_group_on_dask_and_saved(tmp_path):
    here, there = (
        cp.cross_ppi_mean(STANCES, table, by="half", predictions=GIVEN)
        for table in (VOTES, dd.from_pandas(VOTES, npartitions=3))
    )
    assert_same(here, there)
    here.save(tmp_path / "fit.json")
    assert str(cp.load(tmp_path / "fit.json").summary()) == str(here.summary())


def test_a_multinomial_logit_of_shares_is_that_of_the_votes():
    labeled = FULL[:N]
    counts = (2 * labeled[STANCES]).astype(int).to_numpy()
    x, votes = np.repeat(labeled.x, 2), np.repeat(np.tile(range(3), N), counts.ravel())
    expected = sm.MNLogit(votes, sm.add_constant(x.to_numpy())).fit(disp=False)
    np.testing.assert_allclose(cp.cross_ppi_mnlogit(FORMULA, VOTES, lam=0).params, expected.params)


def test_two_classes_give_the_share_of_the_later():
    data = VOTES.assign(other=1 - VOTES.hawk)
    assert_same(*(cp.cross_ppi_mean(y, data, predictions="p1") for y in ("other + hawk", "hawk")))


@pytest.mark.parametrize("given", [["rest", "p1"], {"others": "rest", "hawk": "p1"}])
def test_two_classes_take_a_prediction_each(given):
    data = VOTES.assign(others=1 - VOTES.hawk, rest=1 - VOTES.p1)
    both = cp.cross_ppi_mean(["others", "hawk"], data, predictions=given)
    assert_same(both, cp.cross_ppi_mean("hawk", data, predictions="p1"))


def test_shares_may_be_observed_beside_an_imputed_covariate():
    data = FULL.assign(x=FULL.x[:N], guess=FULL.x + FULL.z / 3)
    res = cp.cross_ppi_mnlogit(FORMULA, data, labels="x", predictors=["guess"], folds=3)
    whole = cp.cross_ppi_mnlogit(FORMULA, FULL, lam=0)
    assert (abs(res.params - whole.params) < 2 * res.bse).to_numpy().all()


def test_counts_and_gaps_are_no_shares():
    with refused("Divide counts by their row's sum"):
        cp.cross_ppi_mean(STANCES, 2 * VOTES[STANCES], lam=0)
    gaps = VOTES.replace(0, np.nan)
    for table in (gaps, dd.from_pandas(gaps, npartitions=2)):
        with refused("Write 0 for a class that got no vote"):
            cp.cross_ppi_mean(STANCES, table, lam=0)
    with refused("one column or expression"):
        cp.cross_ppi_glm("dove + hawk ~ x", VOTES)


RATINGS = np.random.default_rng(0).integers(1, 3, (N, 2)).tolist()
LISTS = {
    "ratings": pd.Series(RATINGS),
    "tags": pd.Series([["law", "trade"][:k] for k, _ in RATINGS]),
    "tuples": pd.Series(list(map(tuple, RATINGS))),
    "arrays": pd.Series(list(np.array(RATINGS))),
    "sets": pd.Series(list(map(set, RATINGS))),
    "some": pd.Series([pair if pair[0] == 1 else 2 for pair in RATINGS]),
    "from a CSV file": pd.Series(list(map(str, RATINGS))),
    "with a coder missing": pd.Series([[a, np.nan] for a, _ in RATINGS]),
    "arrays from a CSV file": pd.Series(list(map(str, np.array(RATINGS)))),
    "Arrow": pd.Series(RATINGS, dtype=pd.ArrowDtype(pa.list_(pa.int64()))),
}


@pytest.mark.parametrize("kind", LISTS)
def test_lists_are_no_labels(kind):
    data = FULL[["x", "z"]].assign(y=LISTS[kind])
    with refused("'y' hold lists.*explode"):
        cp.cross_ppi_mean("y", data)
    with refused("'y' hold lists.*explode"):
        cp.cross_ppi_glm("z ~ y", data, labels="y")


@pytest.mark.parametrize("classes", [["[1,2]", "(2,3]", "(3,4]"], ["[18, 30]", "[31, 60]", "[x]"]])
def test_intervals_are_no_lists(classes):
    data = FULL[["x"]].assign(y=pd.Series(np.resize(classes, N)))
    np.testing.assert_allclose(cp.cross_ppi_mean("y", data, lam=0).params, 1 / 3)


def test_the_recipes_for_lists_work():
    data = FULL[["x"]].assign(y=LISTS["ratings"])
    cells = data["y"].dropna().explode()
    mean = data.assign(y=cells.astype(float).groupby(level=0).mean())
    assert cp.cross_ppi_mean("y", mean, lam=0).params.item() == pytest.approx(np.mean(RATINGS))
    shares = data.join(pd.crosstab(cells.index, cells, normalize="index"))
    share = cp.cross_ppi_mean([1, 2], shares, lam=0).params.item()
    assert share == pytest.approx(np.mean(RATINGS) - 1)
    assert len(cp.cross_ppi_mean("C(y)", data, lam=0).params) == 4


@pytest.mark.parametrize(
    "classes", [["1", "2", "3+"], ["<5", "5", "6", "7"], ["0", "1", "2", "10+"]]
)
def test_classes_that_look_like_numbers_name_their_remedy(classes):
    data = FULL[["x"]].assign(y=pd.Series(np.resize(classes, N)))
    with refused(r"write the outcome as C\(y\)"):
        cp.cross_ppi_mean("y", data, lam=0)
    np.testing.assert_allclose(cp.cross_ppi_mean("C(y)", data, lam=0).params, 1 / len(classes))


@pytest.mark.parametrize("pair", [("correct", "incorrect"), ("safe", "unsafe"), ("<b>", "x<y")])
def test_the_first_line_names_the_event(pair):
    data = FULL[["x"]].assign(y=pd.Series(np.resize(pair, N)))
    for res in (cp.cross_ppi_mean("y", data, lam=0), cp.cross_ppi_glm("y ~ x", data, lam=0)):
        assert res.summary().as_text().splitlines()[0].endswith(f"for y = {pair[1]}")
        assert len(res.params) == 1 or f"y = {pair[1]}" in str(res.get_margeff()).splitlines()[0]
        assert f"of the event {pair[1]!r}" in repr(res)
        assert "x<y" not in res.summary().as_html() + res.summary().tables[0].as_html()
