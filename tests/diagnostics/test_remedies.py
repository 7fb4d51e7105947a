"""More labels are asked for only where there are rows or clusters to give them to."""

import pytest

import crossppi_sm as cp

from ..helpers import hide, make_survey, with_guess

SURVEY = with_guess(make_survey())


@pytest.mark.parametrize(("n_towns", "remedy"), [(12, "lie in only 12"), (60, "Spread the labels")])
def test_few_labeled_clusters(n_towns, remedy):
    data = SURVEY.assign(town=SURVEY.index % n_towns)
    data["income"] = data.income.where(data.town < 10)
    with pytest.warns(cp.SmallSampleWarning, match=f"Only 10 clusters have labels.*{remedy}"):
        cp.cross_ppi_mean("income", data, predictions="guess", cluster="town")


def test_few_labels():
    with pytest.warns(cp.SmallSampleWarning, match="only 30 labels.*Label more rows"):
        cp.cross_ppi_mean("income", hide(SURVEY, n=30), lam=0)
    with pytest.warns(cp.SmallSampleWarning, match="only 30 labels.*collect more rows"):
        cp.cross_ppi_mean("income", SURVEY[:30], lam=0)
