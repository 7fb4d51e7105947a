import pytest

import crossppi_sm as cp

from .helpers import refused


@pytest.mark.parametrize(
    ("options", "ours"),
    [
        ({"vcov": {"CRV1": "firm"}}, "cluster='firm'"),
        ({"vcov": {"CRV3": "firm + year"}}, r"cluster='firm \+ year'"),
        ({"cov_type": "cluster"}, "name the column in cluster="),
        ({"cov_type": "cluster", "cov_kwds": {"groups": [1, 2]}}, "name the column in cluster="),
        ({"clusters": "firm"}, "cluster='firm'"),
        ({"cov_type": "HC3"}, 'cov_type="jackknife", is the counterpart'),
        ({"cov_type": "HC1"}, 'cov_type="sandwich"'),
        ({"vcov": "hetero"}, 'cov_type="sandwich"'),
        ({"cov_type": "nonrobust"}, "never assume"),
        ({"cov_type": "HAC"}, "no errors for serial"),
        ({"vcov": "bootstrap"}, "See cov_type="),
    ],
)
def test_other_packages_variances_get_our_spelling(options, ours):
    with refused(ours):
        cp.cross_ppi_glm("y ~ x", **options)


def test_statsmodels_habit_of_passing_them_to_fit():
    with refused("Options go where the model is made.*name the column in cluster="):
        cp.cross_ppi_glm("y ~ x").fit(cov_type="cluster", cov_kwds={"groups": [1, 2]})
