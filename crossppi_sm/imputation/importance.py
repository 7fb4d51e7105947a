"""Which predictors mattered, for any learner: the loss of out-of-fold fit when one is shuffled."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._typing import Array, LearnerInputs
from ..design.outcome import Outcome
from ..design.reader import DesignRows, Reader
from ..learners.task import seeded_globals
from .cross_fit import CrossFit, predict_rows

_MOST_ROWS_A_FOLD = 500


def r_squared(outcome: Array, predictions: Array) -> float:
    return float(
        1 - np.sum((outcome - predictions) ** 2) / np.sum((outcome - outcome.mean(0)) ** 2)
    )


def permutation_importance(
    trained: CrossFit | None, reader: Reader, labeled: DesignRows, outcome: Outcome
) -> pd.Series | None:
    """None when the predictors have no names, or nothing was trained."""
    predictors = reader.predictors
    if trained is None or predictors is None or predictors.array is not None:
        return None
    split, task = trained.imputer.repeats[0], trained.imputer.task
    folds = [rows[:_MOST_ROWS_A_FOLD] for rows in split.held_out]
    order = np.random.default_rng(0).permutation(len(labeled))

    def fit(inputs: LearnerInputs) -> float:
        pairs = zip(split.models, folds, strict=True)
        parts = [predict_rows(model, inputs, labeled.offset, rows) for model, rows in pairs]
        return r_squared(outcome.values[np.concatenate(folds)], task.clip(np.concatenate(parts)))

    def shuffled(j: int) -> LearnerInputs:
        inputs = labeled.inputs.copy()
        if isinstance(inputs, pd.DataFrame):
            inputs.isetitem(j, inputs.iloc[:, j].array[order])
        else:
            columns = [j] if predictors.coder is None else predictors.coder.columns_of(j)
            inputs[:, columns] = inputs[order][:, columns]
        return inputs

    with seeded_globals(0):
        best = fit(labeled.inputs)
        return pd.Series({name: best - fit(shuffled(j)) for j, name in enumerate(predictors.names)})
