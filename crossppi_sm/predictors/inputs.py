"""What the fold models see, in each of the three forms of `predictors`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from .._typing import Array, Cell, LearnerInputs
from ..errors import CrossPPIWarning, DataError, DataWarning, OptionError
from ..formulas.parsing import FormulaSide
from ..formulas.terms import Terms
from ..options import Options
from ..tables import cells
from ..tables.blocks import TableRows
from ..tables.frames import complete_rows, take_rows
from .column_kinds import predictor_for
from .features import TableAndFeatures
from .free_text import TextPredictor
from .leaks import find_leak
from .numeric_table import IDENTIFIER, Constant, DummyCoder, Predictor, Unusable
from .selection import PredictorSelection
from .text_encoder import TextEncoder
from .vectors import holds_vectors

_UNREAD_TEXT = Unusable(
    "free text, which your own learner gets only by itself or in a list of predictors"
)


@dataclass(frozen=True)
class Predictors:
    """Gives each block of rows the inputs that the learner takes.

    `documents` names the columns of texts or vectors, by which a learner can know a row again.
    `is_one_text` says that the learner gets the one `untouched` column itself, and no frame.
    """

    by_column: list[Predictor]
    left_out: dict[str, str]
    derived: Terms | None = None
    untouched: list[str] | None = None
    array: LearnerInputs = None
    coder: DummyCoder | None = None
    constants: list[Constant] = field(default_factory=list)
    encoder: TextEncoder | None = None
    documents: tuple[str, ...] = ()
    is_one_text: bool = False

    @property
    def table_names(self) -> list[str]:
        return [f.name for f in self.by_column] + (self.derived.names if self.derived else [])

    @property
    def n_levels(self) -> list[int]:
        """For each column of the table, its number of levels, or 0 for a number."""
        counts = [len(predictor.levels or ()) for predictor in self.by_column]
        return counts + [0] * (len(self.table_names) - len(counts))

    @property
    def names(self) -> list[str]:
        return self.untouched or self.table_names

    @property
    def reported_names(self) -> list[str]:
        return self.names

    @property
    def columns(self) -> list[str]:
        """The columns of the data behind the inputs."""
        derived = self.derived.side.columns if self.derived else []
        return self.untouched or list(dict.fromkeys([*(f.name for f in self.by_column), *derived]))

    @property
    def text_columns(self) -> list[str]:
        return [f.name for f in self.by_column if isinstance(f, TextPredictor)]

    @property
    def width(self) -> int:
        """Roughly, the numbers in one row of the inputs."""
        if sparse.issparse(self.array):
            return self.array.nnz // self.array.shape[0]
        if self.array is not None:
            return int(np.prod(self.array.shape[1:]))
        table = sum(max(count, 1) for count in self.n_levels) if self.coder else len(self.names)
        return table + sum(predictor.width for predictor in self.by_column)

    def to_keep(self) -> Predictors | None:
        """What a finished fit holds on to: neither the user's array nor the encoder's memory."""
        if self.array is not None:
            return None
        return replace(self, by_column=[f.to_keep() for f in self.by_column], encoder=None)

    def table(self, frame: pd.DataFrame, unreadable: dict[str, Cell]) -> Array:
        table = np.full((len(self.table_names), len(frame)), np.nan).T
        for j, predictor in enumerate(self.by_column):
            if predictor.name in frame:
                table[:, j] = predictor.read(frame[predictor.name], unreadable)
        if self.derived is not None:
            rows = complete_rows(frame, self.derived.side.columns)
            table[rows, len(self.by_column) :] = self.derived.matrix(
                self.derived.read(frame.iloc[rows])
            )
        return table

    def inputs(self, block: TableRows, unreadable: dict[str, Cell]) -> LearnerInputs:
        if self.array is not None:
            assert block.positions is not None
            return take_rows(self.array, block.positions)
        if self.is_one_text:
            column = block.frame[self.names[0]]
            return column.astype(object).where(cells.is_present(column), "")
        if self.untouched is not None:
            return block.frame[self.untouched]
        table = self.table(block.frame, unreadable)
        features, sources = [], []
        for j, predictor in enumerate(self.by_column):
            if predictor.width:
                column = _column_or_blanks(block.frame, predictor.name)
                counts = [] if self.coder else predictor.counts(column)
                parts = [*counts, *predictor.vectors(column)]
                features += parts
                sources += [j] * len(parts)
        if self.coder is not None:
            return np.hstack([self.coder(table), *features])
        return TableAndFeatures(table, features, sources) if features else table

    def shuffled(self, inputs: LearnerInputs, j: int, order: Array) -> LearnerInputs:
        """With the rows of predictor j in this order."""
        if isinstance(inputs, TableAndFeatures):
            return inputs.shuffled(j, order)
        if self.is_one_text:
            return inputs.iloc[order].set_axis(inputs.index)
        inputs = inputs.copy()
        if isinstance(inputs, pd.DataFrame):
            inputs.isetitem(j, inputs.iloc[:, j].array[order])
        else:
            columns = [j] if self.coder is None else self._matrix_columns(j, inputs.shape[1])
            inputs[:, columns] = inputs[order][:, columns]
        return inputs

    def _matrix_columns(self, j: int, total: int) -> list[int]:
        """In the matrix for a user's learner, the vectors come last."""
        assert self.coder is not None
        lengths = [predictor.vector_length for predictor in self.by_column]
        start, end = total - sum(lengths[j:]), total - sum(lengths[j + 1 :])
        return [*self.coder.columns_of(j), *range(start, end)]


def _column_or_blanks(frame: pd.DataFrame, name: str) -> pd.Series:
    return frame[name] if name in frame else pd.Series([None] * len(frame), name=name)


def _is_one_text(selection: PredictorSelection, labeled: pd.DataFrame, options: Options) -> bool:
    """Whether the only predictor is for a vectorizer, or is text that would give no matrix."""
    if len(selection.plain) != 1 or selection.derived or options.encoder is not None:
        return False
    if _starts_with_vectorizer(options.learner):
        return True
    column = labeled[selection.plain[0]]
    if selection.is_list or selection.factors or column.name not in selection.named:
        return False
    verdict = predictor_for(column, is_factor=False, is_named=True)
    return isinstance(verdict, TextPredictor) or verdict == IDENTIFIER


def _starts_with_vectorizer(learner: object) -> bool:
    """Looks into scikit-learn's pipelines, unions and searches. Any other may want a frame."""
    if not type(learner).__module__.startswith("sklearn."):
        return False
    steps = getattr(learner, "steps", None) or getattr(learner, "transformer_list", None)
    first = steps[0][1] if isinstance(steps, list) else getattr(learner, "estimator", None)
    return hasattr(learner, "build_analyzer") if first is None else _starts_with_vectorizer(first)


def choose_predictors(
    selection: PredictorSelection,
    labeled: pd.DataFrame,
    probe: pd.DataFrame,
    sampled: pd.DataFrame,
    options: Options,
    build_terms: Callable[[FormulaSide], Terms],
    notes: list[CrossPPIWarning],
) -> Predictors:
    """`sampled` is the part of `labeled` that should resemble the `probe` of unlabeled rows."""
    has_own_learner = options.learner is not None
    is_one_text = has_own_learner and _is_one_text(selection, labeled, options)
    untouched = selection.plain if is_one_text or (selection.is_list and has_own_learner) else None
    encoder = TextEncoder.of(options.encoder, options.progress)
    if encoder and (untouched is not None or selection.array is not None):
        raise OptionError(
            "These predictors reach the learner untouched, so the encoder would go unused. Name "
            "the columns in a formula, as in predictors='~ title'."
        )
    if selection.array is not None:
        return Predictors([], {}, array=selection.array)
    notes += selection.warnings
    by_column, constants, left_out, documents = [], [], {}, []
    for name in selection.columns:
        is_named = name in selection.named
        leak = find_leak(sampled[name], probe, is_named) if name in sampled else None
        if leak:
            left_out[name] = leak.reason
            notes.append(leak.warning)
        if leak or name not in selection.plain:
            continue
        if untouched is not None and holds_vectors(labeled[name], is_named):  # they may be ragged
            documents.append(name)
            continue
        verdict = predictor_for(labeled[name], name in selection.factors, is_named, encoder)
        if isinstance(verdict, TextPredictor) and has_own_learner and not encoder:
            verdict = _UNREAD_TEXT
            documents += [] if untouched is None else [name]
        if isinstance(verdict, Constant):
            constants.append(verdict)
        if isinstance(verdict, Predictor):
            by_column.append(verdict)
        elif untouched is None:
            left_out[name] = verdict.reason
            if verdict.surprising or is_named:
                notes.append(
                    DataWarning(f"{name!r} is left out of the predictors: {verdict.reason}.")
                )

    derived = None if selection.derived is None else build_terms(selection.derived)
    if derived is not None:
        derived.refuse_whole_column("as a predictor")
    documents += [predictor.name for predictor in by_column if predictor.width]
    predictors = Predictors(
        by_column,
        left_out,
        derived,
        untouched,
        constants=constants,
        encoder=encoder,
        documents=tuple(documents),
        is_one_text=is_one_text,
    )
    if not predictors.names:
        reasons = "".join(f" {name!r} is {reason}." for name, reason in list(left_out.items())[:8])
        raise DataError(
            f"No column is left to predict the outcome from.{reasons} Add predictors, or pass "
            "lam=0 for a labeled-only fit."
        )
    if encoder and not predictors.text_columns:
        notes.append(DataWarning("The encoder was not used, since no predictor is free text."))
    if has_own_learner and untouched is None:
        coder = DummyCoder.of(predictors.table(labeled, {}), predictors.n_levels)
        return replace(predictors, coder=coder)
    return predictors
