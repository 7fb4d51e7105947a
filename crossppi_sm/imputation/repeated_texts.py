"""The variance that the errors hide when texts repeat, and the learner remembers them.

Two labeled copies of a text, in different folds, each teach the model that predicts the other.
Neither then shows an error, although a text with no labeled copy has one. Each such pair adds
twice the square of what a label teaches, as in Esty's variance of Good and Turing's estimate.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._typing import Array, Cell
from ..design.build import Design
from ..estimation.equation.sample import Sample
from ..estimation.variance.labeling_design import label_probabilities
from .cross_fit import CrossFit, FoldModels, predict_rows

_PROBED_ROWS_A_FOLD = 50


def hidden_share(design: Design, trained: CrossFit, sample: Sample) -> float:
    """That variance, as a share of the one that the errors show, for the worst column of texts."""
    assert design.reader.predictors is not None
    columns = (design.rows.labeled.frame[name] for name in design.reader.predictors.documents)
    texts = (pd.Series(list(map(_key, column))).factorize()[0] for column in columns)
    return max((_share_of_column(text, design, trained, sample) for text in texts), default=0.0)


def _share_of_column(text: Array, design: Design, trained: CrossFit, sample: Sample) -> float:
    """`text` numbers the labeled rows' distinct texts."""
    copies = np.bincount(text)[text]
    first, second = _pairs_across_folds(text, copies, trained.imputer.repeats[0])
    if not len(first):
        return 0.0

    targets, share = trained.imputer.targets, sample.labeled.share
    net = np.zeros(len(text))  # each prediction's weight in the estimating equation
    net[trained.scored] = share * (1 - label_probabilities(sample))
    errors = targets.values[trained.scored] - trained.out_of_fold.mean(axis=0)
    hidden = 2 * (net[first] @ net[second]) * _squared_lesson(design, trained, copies == 1)
    shown = share**2 @ errors**2
    parts = zip(targets.split(hidden), targets.split(shown), strict=True)
    return max(float(own.sum() / max(seen.sum(), 1e-300)) for own, seen in parts)


def _key(cell: Cell) -> str | bytes:
    if isinstance(cell, np.ndarray) and cell.dtype != object:
        return cell.tobytes()
    return " ".join(str(cell).casefold().split())


def _pairs_across_folds(text: Array, copies: Array, split: FoldModels) -> tuple[Array, Array]:
    """The rows of the texts that were labeled just twice. A third copy teaches little more."""
    fold = np.full(len(text), -1)
    for number, rows in enumerate(split.held_out):
        fold[rows] = number
    rows = np.flatnonzero(copies == 2)
    first, second = rows[np.argsort(text[rows], kind="stable")].reshape(-1, 2).T
    apart = fold[first] != fold[second]
    return first[apart], second[apart]


def _squared_lesson(design: Design, trained: CrossFit, is_single: Array) -> Array:
    """How far a label moves its own text's prediction: the mean square, for each column."""
    labeled, targets = design.labeled, trained.imputer.targets
    split, moves = trained.imputer.repeats[0], []
    for number, held_out in enumerate(split.held_out):
        rows = held_out[is_single[held_out]]
        if len(rows):
            rows = rows[:: -(-len(rows) // _PROBED_ROWS_A_FOLD)]
            unseen, seen = (
                targets.clip(predict_rows(split.models[j], labeled.inputs, labeled.offset, rows))
                for j in (number, number - 1)
            )
            moves.append(seen - unseen)
    return np.mean(np.vstack(moves) ** 2, axis=0) if moves else np.zeros(targets.values.shape[1])
