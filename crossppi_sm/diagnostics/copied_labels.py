"""Have the labels found their way into the predictions?"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..design.build import Design
from ..errors import CrossPPIWarning, DataWarning, quoted
from ..predictors.leaks import is_copy


def copied_labels(design: Design) -> Iterator[CrossPPIWarning]:
    if _predictions_equal_labels(design):
        yield DataWarning(
            f"The predictions in {quoted(design.columns.predictions)} equal the labels in every "
            "labeled row. If the model made no error and never saw these labels, go on: the "
            "default intervals allow for a near-perfect classifier. If they were copied from the "
            "labels or trained on them, the intervals are too narrow: give predictions that were "
            "made without those labels."
        )
    frame, predictors = design.rows.labeled.frame, design.reader.predictors
    for name in predictors.columns if predictors else ():
        if any(is_copy(frame[name], frame[source]) for source in design.columns.labels):
            yield DataWarning(
                f"The predictor {name!r} equals the label in every labeled row. If it is a "
                "model's answer that happened to make no error, go on: the default intervals allow "
                "for that. If it was filled in from the labels, the estimates are biased and the "
                "intervals too narrow: remove it from predictors."
            )


def _predictions_equal_labels(design: Design) -> bool:
    """For any one of the imputed columns, whose ready-made predictions stand side by side."""
    given = design.labeled.predictions
    if given is None:
        return False
    labels = [design.outcome.values] * design.columns.imputes_outcome
    labels += [covariate.target.values for covariate in design.imputed]
    parts = np.split(given, np.cumsum([values.shape[1] for values in labels])[:-1], axis=1)
    return any(map(np.array_equal, parts, labels))
