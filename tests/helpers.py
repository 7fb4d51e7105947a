import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.common import CheapRidge, keep_labels
from crossppi_sm import CrossPPIError, cross_ppi_glm

ROOT = Path(__file__).parent.parent
N_LABELED = 200
FILES = {
    "load_bills": "USCongress.csv.gz",
    "load_arena(": "arena-human.json",
    "load_acs(": "acs2024_florida.parquet",
    "load_deforestation(": "deforestation.csv",
    "load_politeness(": "politeness.csv",
}


def make_survey(size=1200, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.integers(18, 80, size),
            "sex": rng.choice(["Female", "Male"], size),
            "region": rng.choice(["East", "North", "South"], size),
            "skill": rng.normal(size=size).round(2),
        }
    )
    level = 30 + 0.4 * frame.age + 6 * (frame.sex == "Male") + 8 * frame.skill
    return frame.assign(income=(1000 * (level + 4 * rng.normal(size=size))).round())


def hide(frame, outcome="income", n=N_LABELED):
    return keep_labels(frame, outcome, n)


def with_guess(frame):
    """A fixed, biased predictor of income."""
    return frame.assign(guess=1000 * (33 + 0.4 * frame.age + 7 * frame.skill))


def fit(data, formula="income ~ age + sex", **options):
    return cross_ppi_glm(formula, data, **{"folds": 3} | options)


def quick(data, formula="income ~ age + sex", **options):
    return fit(data, formula, learner=CheapRidge(), **options)


def assert_same(first, second, rtol=1e-8):
    np.testing.assert_allclose(first.params, second.params, rtol=rtol)
    np.testing.assert_allclose(first.conf_int(), second.conf_int(), rtol=rtol)


def data_file(name):
    path = Path(os.environ.get("CROSSPPI_DATA", "")) / name
    if not path.is_file():
        pytest.skip(f"{name} is not in the folder that CROSSPPI_DATA names")
    return path


def skip_without_data(code):
    for call, name in FILES.items():
        if call in code:
            data_file(name)


class Spy(CheapRidge):
    """Logs what each clone was trained on and asked about; the log survives cloning."""

    def __init__(self, log):
        self.log = log

    def __deepcopy__(self, memo):
        return Spy(self.log)

    def fit(self, x, y):
        self.record = {"trained": x, "labels": y, "asked": []}
        self.log.append(self.record)
        return super().fit(self.numbers(x), y)

    def predict(self, x):
        self.record["asked"].append(x)
        return super().predict(self.numbers(x))

    @staticmethod
    def numbers(x):
        return x.select_dtypes("number").to_numpy(float) if hasattr(x, "iloc") else x


def refused(match):
    return pytest.raises(CrossPPIError, match=match)


def changed(frame, column, row, value):
    values = frame[column].astype(object if isinstance(value, str) else float)
    values.iloc[row] = value
    return frame.assign(**{column: values})
