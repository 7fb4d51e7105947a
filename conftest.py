"""Names that the docstring examples may use."""

import matplotlib
import numpy as np
import pandas as pd
import pytest

import crossppi_sm
from tests.helpers import skip_without_data

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def example_names():
    wages = crossppi_sm.datasets.load_wages(n_labeled=500)
    res = crossppi_sm.cross_ppi_glm("income ~ age + sex", wages)
    public = {name: getattr(crossppi_sm, name) for name in crossppi_sm.__all__}
    return {**public, "np": np, "pd": pd, "wages": wages, "res": res}


@pytest.fixture(autouse=True)
def _prepare_doctest(request):
    if isinstance(request.node, pytest.DoctestItem):
        skip_without_data("".join(example.source for example in request.node.dtest.examples))
        names = request.getfixturevalue("example_names")
        request.getfixturevalue("doctest_namespace").update(names)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
