"""What the default learner sees when it calibrates ready-made predictions."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from .._typing import Array, Cell
from ..formulas.limits import MOST_CLASSES
from ..learners.ridge import RidgeProblem
from ..predictors.free_text import TextPredictor, is_free_text, texts_of
from ..predictors.inputs import Predictors
from ..predictors.numeric_table import DummyCoder, Predictor, infer_predictor
from ..tables import cells
from .answer_parts import numbers_in, phrases_in
from .answers import AnswerReader, Classes
from .column_roles import Columns
from .split import RowSplit

_SHARED_BY = 0.75  # a part that fewer answers share is noise, such as the first word of a reason
_LARGEST_SCORE = 1e15  # longer digits are an identifier, and would flatten the other scores


@dataclass(frozen=True)
class AnswerColumns:
    """One target's answers as columns: their `phrases` and `numbers`, and then what was read.

    A phrase is a category, so that it means what the labels show it to mean, in any vocabulary.
    """

    reader: AnswerReader
    width: int
    phrases: dict[str, dict[str, int]]
    numbers: list[str]

    @classmethod
    def of(cls, reader: AnswerReader, labeled: pd.DataFrame) -> AnswerColumns:
        column, width = labeled[reader.names[0]], reader(labeled.iloc[:1]).values.shape[1]
        if cells.has_number_dtype(column) and width == len(reader.names):
            return cls(reader, width, {}, [])
        answers = texts_of(column)
        least = _SHARED_BY * sum(map(bool, answers))
        # Beside an amount, other numbers would only bring back its outliers.
        counted = answers if isinstance(reader, Classes) else []
        counts = Counter(part for answer in counted for part in numbers_in(answer, 0.01))
        numbers = [part for part, count in counts.most_common(MOST_CLASSES) if count >= least]
        return cls(reader, width, recurring_phrases(answers), numbers)

    @property
    def names(self) -> list[str]:
        name = ", ".join(self.reader.names)
        read = [name] if self.width == 1 else [f"{name} [{j}]" for j in range(self.width)]
        return [*(f"{name} ({part})" for part in [*self.phrases, *self.numbers]), *read]

    @property
    def n_levels(self) -> list[int]:
        return [*map(len, self.phrases.values())] + [0] * (len(self.numbers) + self.width)

    def __call__(self, frame: pd.DataFrame) -> Array:
        values = self.reader(frame).values
        if self.phrases or self.numbers:
            found = cells.CodedColumn.of(frame[self.reader.names[0]])
            blank = [np.nan] * (len(self.phrases) + len(self.numbers))
            values = np.hstack(
                [found.lookup(map(self._parts, map(str, found.values)), blank), values]
            )
        if isinstance(self.reader, Classes):
            return np.where(np.abs(values) < _LARGEST_SCORE, values, np.nan)
        return values

    def _parts(self, answer: str) -> list[float]:
        phrases, numbers = phrases_in(answer), numbers_in(answer, 0.01) if self.numbers else {}
        codes = [own.get(phrases.get(part, ""), len(own)) for part, own in self.phrases.items()]
        return [*codes, *(numbers.get(part, np.nan) for part in self.numbers)]


def recurring_phrases(answers: list[str]) -> dict[str, dict[str, int]]:
    """The codes of each part's levels, if most answers have one of them."""
    counts = defaultdict[str, Counter[str]](Counter)
    for answer in filter(None, answers):
        for part, phrase in phrases_in(answer).items():
            counts[part][phrase] += 1
    found, least = {}, _SHARED_BY * sum(map(bool, answers))
    for part, own in counts.items():
        levels = [level for level, count in own.most_common(MOST_CLASSES) if count > 2]
        if sum(own[level] for level in levels) >= least and len(own) > 1:
            found[part] = {level: code for code, level in enumerate(levels)}
    return found


@dataclass(frozen=True)
class GroupMeans:
    """The mean answer in each group of a fixed effect, which stands in for a missing one."""

    columns: list[str]
    means: pd.Series

    @classmethod
    def of(cls, columns: list[str], reader: AnswerReader, rows: RowSplit) -> GroupMeans:
        others = rows.blocks.collect(lambda _, block: rows.keep.apply(block).frame)
        frames = [rows.labeled.frame, *others]
        values = np.concatenate([reader(frame).values[:, 0] for frame in frames])
        keys = np.concatenate([_group_keys(frame, columns) for frame in frames])
        return cls(columns, pd.Series(values).groupby(keys).mean())

    def __call__(self, frame: pd.DataFrame) -> Array:
        return self.means.reindex(_group_keys(frame, self.columns)).to_numpy()


def _group_keys(frame: pd.DataFrame, columns: list[str]) -> Array:
    coded = [cells.CodedColumn.of(frame[name]) for name in columns]
    labels = pd.DataFrame(
        {j: c.lookup(map(cells.label, c.values), "") for j, c in enumerate(coded)}
    )
    return pd.util.hash_pandas_object(labels.astype(object), index=False).to_numpy()


@dataclass(frozen=True)
class FilledNumber:
    """The table's last column on the labels' scale, with its gaps predicted from the first ones."""

    scale: Callable[[Array], Array]
    coder: DummyCoder
    intercept: float
    slopes: Array

    @classmethod
    def of(cls, table: Array, n_levels: list[int], labels: Array) -> FilledNumber:
        """`n_levels` is for the first columns. The labels only choose the scale."""
        is_read, coder = ~np.isnan(table[:, -1]), DummyCoder.of(table[:, : len(n_levels)], n_levels)
        x, answers = coder(table[is_read, : len(n_levels)]), table[is_read, -1]
        scales = np.copy, np.log, partial(_antilog, answers.max() + answers.std())
        scale = scales[np.nanargmin([np.var(labels[is_read] - each(answers)) for each in scales])]
        unit = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
        fit = RidgeProblem(x / unit, np.ones(len(x))).fit(scale(answers)[:, None], unit < np.inf)
        return cls(scale, coder, fit.intercept[0], fit.coefficients[:, 0] / unit)

    def __call__(self, table: Array) -> Array:
        fitted = self.intercept + self.coder(table[:, : len(self.coder.n_levels)]) @ self.slopes
        with np.errstate(all="ignore"):
            scaled = self.scale(table[:, -1])
        return np.where(np.isfinite(scaled), scaled, fitted)


def _antilog(highest: float, values: Array) -> Array:
    return np.exp(np.minimum(values, highest))


@dataclass(frozen=True)
class AnswerPredictors(Predictors):
    """The formulas' own columns and any free text, then `group_means`, and the `answers`.

    A lone number comes once more at the end, `filled`.
    """

    answers: list[AnswerColumns] = field(default_factory=list)
    group_means: dict[str, GroupMeans] = field(default_factory=dict)
    also_read: list[str] = field(default_factory=list)
    filled: FilledNumber | None = None

    @classmethod
    def of(
        cls, columns: Columns, readers: list[AnswerReader], rows: RowSplit, labels: Array
    ) -> AnswerPredictors:
        labeled, effects = rows.labeled.frame, columns.parts.effects
        # Through a fixed effect, a learner would leak a group's labels. Its answers leak nothing.
        absorbed = {name for names in effects.values() for name in names}
        factors = {use.factor_of for use in columns.covariates.expressions.values()}
        observed = [*columns.observed, *columns.sampling.offset_columns]
        verdicts = [
            infer_predictor(labeled[name], name in factors, True)
            for name in observed
            if name not in absorbed and name not in columns.predictions
        ]
        texts = [name for name in columns.predictions if is_free_text(labeled[name], False)]
        verdicts += [TextPredictor.of(labeled[name], None) for name in texts]
        found = cls(
            by_column=[verdict for verdict in verdicts if isinstance(verdict, Predictor)],
            left_out={},
            documents=tuple(texts),
            answers=[AnswerColumns.of(reader, labeled) for reader in readers],
            group_means={
                f"{readers[0].names[0]} (mean by {effect})": GroupMeans.of(names, readers[0], rows)
                for effect, names in effects.items()
            },
            also_read=[*columns.predictions, *observed],
        )
        table, n_own = found.table(labeled, {}), len(found.by_column) + len(effects)
        if sum(answer.width for answer in found.answers) > 1 or np.isfinite(table[:, -1]).sum() < 3:
            return found
        return replace(found, filled=FilledNumber.of(table, found.n_levels[:n_own], labels[:, 0]))

    @property
    def table_names(self) -> list[str]:
        answers = [name for answer in self.answers for name in answer.names]
        filled = [f"{answers[-1]} (filled in)"] if self.filled else []
        return [*super().table_names, *self.group_means, *answers, *filled]

    @property
    def n_levels(self) -> list[int]:
        own = super().n_levels[: len(self.by_column) + len(self.group_means)]
        answers = [count for answer in self.answers for count in answer.n_levels]
        return own + answers + [0] * bool(self.filled)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(self.also_read))

    @property
    def reported_names(self) -> list[str]:
        given = [name for answer in self.answers for name in answer.reader.names]
        return list(dict.fromkeys([*given, *(predictor.name for predictor in self.by_column)]))

    def table(self, frame: pd.DataFrame, unreadable: dict[str, Cell]) -> Array:
        own = super().table(frame, unreadable)[:, : len(self.by_column)]
        means = [read(frame) for read in self.group_means.values()]
        table = np.column_stack([own, *means, *(read(frame) for read in self.answers)])
        return table if self.filled is None else np.column_stack([table, self.filled(table)])
