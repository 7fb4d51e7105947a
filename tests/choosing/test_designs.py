"""Every kind of model, through a choice and through every method of a backtest."""

import numpy as np
import pytest

import crossppi_sm as cp
from benchmarks.common import CheapRidge
from crossppi_sm.backtesting.methods import METHODS, fit_method
from crossppi_sm.backtesting.population import Population
from crossppi_sm.model import specification_of

from ..helpers import refused
from .test_panels import panel

TRAINED = {"learner": CheapRidge(), "predictors": "~ guess + x_guess + z", "folds": 2, "n_boot": 2}
READY = {"predictions": "guess"}
BOTH = {"predictions": {"y": "guess", "x": "x_guess"}, "folds": 2, "n_boot": 2}
SURVEY = {"weights": "w", "cluster": "firm", "strata": "zone"}
MODELS = {
    "labels": ("y ~ x + d", TRAINED | {"labels": ["y", "x"]}),
    "labels, survey": ("y ~ x + d", TRAINED | SURVEY | {"labels": ["x"]}),
    "predictions": ("y ~ x + d", BOTH),
    "effects": ("y ~ x + d | firm + year", TRAINED),
    "effects, survey": ("y ~ x + d | firm + year", READY | SURVEY),
    "instrument": ("y ~ x | d ~ z", TRAINED | {"weights": "w"}),
    "instrument, survey": ("y ~ x | d ~ z", READY | SURVEY),
    "strata": ("y ~ x + d", TRAINED | {"strata": "zone"}),
}


@pytest.fixture(scope="module")
def firms():
    data = panel(300)
    blur = np.random.default_rng(1).normal(size=len(data))
    return data.assign(x_guess=data.x + blur / 2, w=1 + data.firm % 3, zone=data.firm % 4)


@pytest.mark.parametrize("name", MODELS)
def test_every_method_runs_and_the_valid_ones_find_the_truth(firms, name):
    formula, options = MODELS[name]
    model = cp.cross_ppi_glm(formula, **options)
    table = cp.backtest(model, firms, 600, 2, methods=METHODS, n_jobs=1)
    assert set(table.method) == set(METHODS)
    assert (table.failed == 0).all()
    valid = table[~table.method.isin(["no_debiasing", "no_folds"])]
    assert (valid.rmse < valid.width).all()


def test_one_split_keeps_the_training_clusters_out_of_the_sample(firms):
    model = specification_of(cp.cross_ppi_glm("y ~ x", cluster="firm", **TRAINED))
    is_labeled = (firms.firm < 100) & (firms.year < 2)
    sample = fit_method(
        "ppi", model, firms.assign(y=firms.y.where(is_labeled)), 0.3
    ).rows.imputation.sample
    assert len(np.unique(sample.labeled.rows.cluster)) == len(sample.labeled) / 2 == 70
    assert sample.unlabeled.count == 200 * 6 + 70 * 4


@pytest.mark.parametrize("options", [BOTH, {"labels": ["y", "x"]}])
def test_a_backtest_hides_every_labeled_column(firms, options):
    model = specification_of(cp.cross_ppi_glm("y ~ x + d", **options))
    draw = Population(model, firms, True, None).draw(100, np.random.default_rng(0))
    counts = draw.showing(draw.turn < 100).count()
    assert counts[counts < len(firms)].to_dict() == {"x": 100, "y": 100}


def test_estimated_probabilities_are_refused_with_the_remedy(firms):
    model = cp.cross_ppi_glm("y ~ x", label_prob="~ z", **READY)
    with refused("known labeling probabilities.*in a column"):
        cp.choose_labels(model, firms.assign(y=firms.y.where(firms.index < 100)), 10)
    with refused("drop unlabeled and label_prob"):
        cp.backtest(model, firms)
