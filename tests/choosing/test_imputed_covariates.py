import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import crossppi_sm as cp
from benchmarks.common import CheapClassifier, CheapRidge

from ..helpers import refused


def draw(size, rng):
    """`group` and `dose` are costly. Their proxies are sharp in most rows."""
    w, z, noise, blur = rng.normal(size=(4, size))
    p = expit(4 * z)
    group, dose = 1.0 * (rng.random(size) < p), z + 0.5 * blur
    y = 1 + group + 0.5 * dose + w + noise
    frame = pd.DataFrame({"y": y, "group": group, "dose": dose, "w": w, "z": z})
    return frame.assign(
        topic=np.array(["a", "b", "c"])[np.digitize(dose, [-0.5, 0.5])],
        kind=np.digitize(y + rng.normal(size=size), [0.5, 2.5]),
    )


def hide(full, labels, shown):
    return full.assign(**{name: full[name].where(shown) for name in labels})


RIDGE = {"learner": CheapRidge(), "folds": 3, "n_jobs": 1}
GLM, FACTOR = cp.cross_ppi_glm, RIDGE | {"learner": CheapClassifier()}
MODELS = {
    "factor": (GLM, "y ~ group + w", ["group"], RIDGE),
    "number": (GLM, "y ~ dose + w", ["dose"], RIDGE),
    "several": (GLM, "y ~ group + dose + w", ["y", "group", "dose"], RIDGE),
    "many": (GLM, "y ~ topic + group + dose", ["y", "topic", "group", "dose"], {"folds": 3}),
    "ready-made": (GLM, "y ~ dose + w", ["dose"], {"predictions": {"dose": "z"}, "folds": 3}),
    "labeled only": (GLM, "y ~ dose + w", ["dose"], {"lam": 0}),
    "means by topic": (cp.cross_ppi_mean, "y", ["topic"], FACTOR | {"by": "topic"}),
    "quantreg": (cp.cross_ppi_quantreg, "y ~ group + w", ["group"], RIDGE),
    "mnlogit": (cp.cross_ppi_mnlogit, "kind ~ group + w", ["group"], RIDGE),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_promised_widths_come_true(name):
    entry, formula, labels, options = MODELS[name]
    full = draw(6000, np.random.default_rng(0))
    if "predictions" not in options:
        options = options | {"predictors": "~ z + w" + " + y" * ("y" not in labels)}
    model, in_pilot = entry(formula, labels=labels, **options), full.index < 400
    batch = cp.choose_labels(model, hide(full, labels, in_pilot), 800)
    data = hide(full, labels, in_pilot | batch["chosen"]).assign(p=batch["label_prob"])
    fit = entry(formula, data, labels=labels, label_prob="p", **options)
    widths = np.diff(np.asarray(fit.conf_int()), axis=1)[:, 0]
    np.testing.assert_allclose(batch.widths["width"], widths, rtol=0.3)


def test_before_any_label_the_rows_are_random():
    data = draw(500, np.random.default_rng(0)).drop(columns="topic")
    model = GLM("y ~ topic", labels=["topic"])
    batch = cp.choose_labels(model, data, 100, "topic[T.b]")
    np.testing.assert_allclose(batch["label_prob"], 0.2)
    assert list(batch.widths["targeted"]) == [False, True]
    with refused("no term 'w'"):
        cp.choose_labels(model, data, 100, "w")


def test_a_backtest_hides_the_covariate_and_chosen_labels_help():
    options = RIDGE | {"predictors": "~ z + w + y"}
    model = GLM("y ~ C(group) + w", labels=["group"], **options)
    data = draw(4000, np.random.default_rng(0)).astype({"group": int})
    methods = ["classical", "default", "active", "no_debiasing"]
    table = cp.backtest(model, data, 300, 12, methods=methods, term="C(group)", n_jobs=1)
    rows = table[table.term == "C(group)[T.1]"].set_index("method")
    assert rows.width["active"] < 0.85 * rows.width["default"] < 0.85 * rows.width["classical"]
    assert (rows.coverage[:3] >= 0.75).all()
