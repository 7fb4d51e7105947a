import pytest

from .helpers import hide, make_survey


@pytest.fixture
def full():
    return make_survey()


@pytest.fixture
def survey():
    return hide(make_survey())
