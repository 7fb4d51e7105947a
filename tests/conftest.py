import matplotlib
import pytest

from .helpers import hide, make_survey

matplotlib.use("Agg")


@pytest.fixture
def full():
    return make_survey()


@pytest.fixture
def survey():
    return hide(make_survey())
