"""Which predictors mattered, for any learner: the loss of out-of-fold fit when one is shuffled."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._typing import LearnerInputs
from ..design.reader import DesignRows, Reader
from ..learners.task import seeded_globals
from .cross_fit import CrossFit, predict_rows

_MOST_ROWS_A_FOLD = 500


def permutation_importance(
    trained: CrossFit | None, reader: Reader, labeled: DesignRows
) -> pd.DataFrame | None:
    """A row for each predictor and a column for each target. None without names or training."""
    predictors = reader.predictors
    if trained is None or predictors is None or predictors.array is not None:
        return None
    split, targets = trained.imputer.repeats[0], trained.imputer.targets
    folds = [rows[:_MOST_ROWS_A_FOLD] for rows in split.held_out]
    order = np.random.default_rng(0).permutation(len(labeled))

    def fit(inputs: LearnerInputs) -> pd.Series:
        pairs = zip(split.models, folds, strict=True)
        parts = [predict_rows(model, inputs, labeled.offset, rows) for model, rows in pairs]
        values = targets.values[np.concatenate(folds)]
        return pd.Series(targets.r_squared(values, targets.clip(np.concatenate(parts))))

    with seeded_globals(0):
        best = fit(labeled.inputs)
        columns = range(len(predictors.names))
        falls = [best - fit(predictors.shuffled(labeled.inputs, j, order)) for j in columns]
    return pd.DataFrame(falls, predictors.names)
