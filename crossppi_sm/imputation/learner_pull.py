"""How far a labeled row moves the estimate through the learner, when the weights are wrong."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..design.build import Design
from ..estimation.equation.labeling_logit import LearnerPull
from ..predictors.numeric_table import DummyCoder

_LEAST_IN_LEVEL = 10
_LABELS_PER_COLUMN = 5


def learner_pull(design: Design, share: Array) -> LearnerPull | None:
    """With right probabilities, the learner's errors cancel between the two sums of the equation.

    With wrong ones they do not. Taking the learner for a regression on its predictors u, a
    labeled row's error then enters the equation with the further weight

        u' (sum_labeled u u')^-1 sum_all (b - a) u x'

    which is shrunk by the share of the imbalance that chance alone would give.
    """
    reader, others, own = design.reader, design.rows.unlabeled, design.labeled
    predictors, n = reader.predictors, len(own)
    if predictors is None or not predictors.table_names or design.imputed or design.panel:
        return None
    if reader.matrix.terms.whole_column:
        return None
    frames = design.rows.labeled.frame, others.probe.frame
    table = np.vstack([predictors.table(frame, {}) for frame in frames])
    u = _working_basis(
        table, predictors.n_levels, n, bends=not (predictors.coder or predictors.untouched)
    )
    x = np.vstack([own.x, reader.matrix(reader.matrix.terms.read(frames[1]))])
    weight = np.append(
        own.weight, design.columns.sampling.weight(frames[1]) * others.probe_expansion
    )
    net = weight / weight.sum()
    net[:n] -= share
    smoother = np.linalg.pinv(u[:n], rcond=1e-8).T
    pull = smoother @ ((u.T * net) @ x)
    by_chance = np.einsum("ij,ij->i", smoother, u[:n]) @ (share**2 * (own.x**2).sum(axis=1))
    return LearnerPull(pull * max(1 - by_chance / max((pull**2).sum(), 1e-300), 0), own.x)


def _working_basis(table: Array, n_levels: list[int], n: int, bends: bool) -> Array:
    """A constant, dummies of the commoner levels, and numbers; with `bends`, their squares."""
    columns = DummyCoder.of(table[:n], n_levels)(table)
    columns = columns[
        :, (columns[:n] != np.median(columns[:n], axis=0)).sum(axis=0) >= _LEAST_IN_LEVEL
    ]
    columns = np.clip(columns, columns[:n].min(axis=0), columns[:n].max(axis=0))
    columns = (columns - columns[:n].mean(axis=0)) / columns[:n].std(axis=0)
    basis = np.column_stack([np.ones(len(table)), columns, *([columns**2] if bends else [])])
    return basis[:, : max(n // _LABELS_PER_COLUMN, 1)]
