import pytest

from .helpers import fit, hide, make_survey


@pytest.fixture
def full():
    return make_survey()


@pytest.fixture
def survey():
    return hide(make_survey())


@pytest.fixture(scope="session")
def clean():
    return fit(hide(make_survey()))


@pytest.fixture(scope="session")
def res():
    return fit(hide(make_survey()), "income ~ region + age")
