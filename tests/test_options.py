import time

import dask.dataframe as dd
import numpy as np
import pytest

import crossppi_sm as cp
from benchmarks.common import CheapRidge

from .helpers import assert_same, fit, quick


@pytest.mark.parametrize(
    "options",
    [
        {"lam": np.float64(0.5)},
        {"lam": np.float32(0.5), "folds": np.int64(4), "repeats": np.int8(2)},
        {"lam": np.int64(1), "random_state": np.uint32(3), "n_jobs": np.int64(1)},
        {"lam": np.array(0.25), "progress": np.False_, "cluster": np.str_("age")},
    ],
)
def test_numpy_scalars_are_options(survey, tmp_path, options):
    res = quick(survey, **options)
    expected = quick(survey, **{name: value.item() for name, value in options.items()})
    res.save(tmp_path / "fit.json")
    assert str(cp.load(tmp_path / "fit.json").summary()) == str(res.summary())
    assert str(res.summary()) == str(expected.summary())


def test_design_columns_may_be_levels_of_the_index(survey):
    frame = survey.assign(firm=np.arange(len(survey)) % 60)
    indexed, expected = frame.set_index("firm"), quick(frame, cluster="firm")
    assert_same(quick(indexed, cluster="firm"), expected)
    assert_same(quick(indexed[:200], unlabeled=indexed[200:], cluster="firm"), expected)
    assert "firm" not in indexed.columns


class Stateful(CheapRidge):
    def predict(self, x):
        self.rows = x
        time.sleep(0.005)
        return super().predict(self.rows)


def test_a_learner_that_keeps_state_is_safe_on_dask(survey):
    others = dd.from_pandas(survey[200:].drop(columns="income"), 8)
    one, four = (
        fit(survey[:200], unlabeled=others, learner=Stateful(), n_jobs=n_jobs) for n_jobs in (1, 4)
    )
    assert_same(four, one)
