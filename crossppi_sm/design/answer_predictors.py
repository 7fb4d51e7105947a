"""What a learner sees when it calibrates ready-made predictions."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._typing import Array, Cell
from ..predictors.inputs import Predictors
from ..predictors.numeric_table import Predictor, infer_predictor
from ..tables import cells
from .answers import AnswerReader, Numbers, State
from .column_roles import Columns
from .split import RowSplit
from .wording import words

_MOST_LEVELS = 100
_LEAST_REPEATS_OF_A_VALUE = 4
_N_WORDINGS = 4
_SCORE_FIELD = re.compile(r"""["']\w+["']: ?-?\d+[.e][\de+-]+, ?""")
_NAME_OR_DIGIT = re.compile(r"([^\W\d_]\w*)|\d")


@dataclass(frozen=True)
class AnswerColumns:
    """One target's answers as columns: what was read, a bare number, and a level.

    Each value and each stray remark that labeled rows repeat is a level, so that it means what
    the labels show it to mean, in any vocabulary. Three more levels hold all the other rows.
    """

    reader: AnswerReader
    width: int
    values: pd.Index
    remarks: pd.Index

    @classmethod
    def of(cls, reader: AnswerReader, labeled: pd.DataFrame) -> AnswerColumns:
        values, state = reader(labeled)
        read = _repeated(_one_number(values[state < State.STRAY]), _LEAST_REPEATS_OF_A_VALUE)
        column = labeled[reader.names[0]]
        wordings = _remarks(column.iloc[_has_remark(column, state)])
        is_common = [np.isin(wording, _repeated(wording, 2)) for wording in wordings]
        remarks = _repeated(np.select(is_common, wordings, wordings[-1]), 2)
        return cls(reader, values.shape[1], read, remarks)

    @property
    def names(self) -> list[str]:
        given = self.reader.names
        name = ", ".join(given)
        read = given if len(given) == self.width else [f"{name} [{j}]" for j in range(self.width)]
        return [*([name] if self.width == 1 else read), f"{name} (number)", f"{name} (answer)"]

    @property
    def n_levels(self) -> list[int]:
        return [0] * (self.width + 1) + [len(self.values) + len(self.remarks) + 3]

    def __call__(self, frame: pd.DataFrame) -> Array:
        values, state = self.reader(frame)
        is_read, is_stray = state < State.STRAY, state == State.STRAY
        name = self.reader.names[0]
        strays = frame[[name]].iloc[is_stray]
        number = np.full(len(frame), np.nan)  # such as a score, for a label of several classes
        number[is_stray] = Numbers([name])(strays).values[:, 0]
        values[is_stray] = _listed_probabilities(strays[name], self.width)
        # An index gives -1 for what it lacks, which is the level just before its own. 0 is blank.
        level = np.zeros(len(frame))
        level[is_read] = 2 + self.values.get_indexer(_one_number(values[is_read]))
        has_remark = _has_remark(frame[name], state)
        codes = list(map(self.remarks.get_indexer, _remarks(frame[name].iloc[has_remark])))
        level[has_remark] = 3 + len(self.values) + np.select([c >= 0 for c in codes], codes, -1)
        return np.column_stack([values, number, level])


def _repeated(items: Array, least: int) -> pd.Index:
    distinct, counts = np.unique(items, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_MOST_LEVELS]
    return pd.Index(distinct[commonest[counts[commonest] >= least]])


def _one_number(values: Array) -> Array:
    """The number, in the precision that any table can store; or the likeliest class."""
    numbers = values[:, 0] if values.shape[1] == 1 else values.argmax(axis=1)
    return numbers.astype(np.float32)


def _listed_probabilities(column: pd.Series, width: int) -> Array:
    """Cells that hold a row of `predict_proba`, in the label's layout. NaN for any other."""
    found = cells.CodedColumn.of(column)
    rows = np.full((len(found.values) + 1, max(width, 2)), np.nan)  # code -1 takes the last row
    for code, text in enumerate(map(str, found.values)):
        items = text[1:-1].replace(",", " ").split() if text.startswith(("[", "(")) else []
        numbers = list(map(cells.parse_number, items))
        if len(numbers) == rows.shape[1] and all(0 <= number <= 1 for number in numbers):
            rows[code] = numbers
    return rows[found.codes, -width:]


def _remarks(column: pd.Series) -> list[Array]:
    """Each row's wordings, from the fullest. A row goes by the first that labeled rows repeat."""
    found = cells.CodedColumn.of(column)
    wordings = np.array([*map(_wordings, found.values), [""] * _N_WORDINGS], dtype=object)
    return list(wordings[found.codes].T)


def _wordings(value: Cell) -> list[str]:
    """The first clause, then the first word: the reason after a verdict is seldom the same.

    Each comes with the digits of its names, which tell LABEL_0 from LABEL_1, and then without,
    since "doc4711" never recurs.
    """
    text = cells.fold(value)
    clauses = [text, text]
    if any(map(str.isalpha, text)):
        rest = _SCORE_FIELD.sub("", text)  # a record may give its score before its label
        named = re.sub(r"_(?=\d)", "", _NAME_OR_DIGIT.sub(r"\1", rest))
        clauses = [_first_clause(each) or text for each in (named, re.sub(r"\d", "", rest))]
    return [*clauses, *(clause.partition(" ")[0] for clause in clauses)]


def _first_clause(text: str) -> str:
    return words(text.partition(". ")[0].partition(", ")[0])


def _has_remark(column: pd.Series, state: Array) -> Array:
    """The words around a number may say more than it does, as in "toxic, see line 3"."""
    has_remark, respelled = state == State.STRAY, state == State.RESPELLED
    found = cells.CodedColumn.of(column.iloc[respelled])
    is_mixed = [bool(re.search(r"[a-z].*\d", cells.fold(value))) for value in found.values]
    has_remark[respelled] = found.lookup(is_mixed, False)
    return has_remark


@dataclass(frozen=True)
class GroupMeans:
    """The mean answer in each group of a fixed effect, which stands in for a missing one."""

    columns: list[str]
    means: pd.Series

    @classmethod
    def of(cls, columns: list[str], reader: AnswerReader, rows: RowSplit) -> GroupMeans:
        others = rows.blocks.collect(lambda _, block: rows.keep.apply(block).frame)
        frames = [rows.labeled.frame, *others]
        parts = [(values[:, 0], state) for values, state in map(reader, frames)]
        values, state = map(np.concatenate, zip(*parts, strict=True))
        keys = np.concatenate([_group_keys(frame, columns) for frame in frames])
        answers = pd.Series(values, keys)
        if (state > State.PLAIN).any():  # the year in one refusal would swamp its group's mean
            low, high = answers.quantile([0.02, 0.98])
            answers = answers.clip(2 * low - high, 2 * high - low) if low < high else answers
        return cls(columns, answers.groupby(level=0).mean())

    def __call__(self, frame: pd.DataFrame) -> Array:
        return self.means.reindex(_group_keys(frame, self.columns)).to_numpy()


def _group_keys(frame: pd.DataFrame, columns: list[str]) -> Array:
    coded = [cells.CodedColumn.of(frame[name]) for name in columns]
    labels = pd.DataFrame(
        {j: c.lookup(map(cells.label, c.values), "") for j, c in enumerate(coded)}
    )
    return pd.util.hash_pandas_object(labels.astype(object), index=False).to_numpy()


@dataclass(frozen=True)
class AnswerPredictors(Predictors):
    """The formulas' own columns, then `group_means`, and last the `answers`."""

    answers: list[AnswerColumns] = field(default_factory=list)
    group_means: dict[str, GroupMeans] = field(default_factory=dict)
    also_read: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, columns: Columns, readers: list[AnswerReader], rows: RowSplit) -> AnswerPredictors:
        labeled, effects = rows.labeled.frame, columns.parts.effects
        # Through a fixed effect, a learner would leak a group's labels. Its answers leak nothing.
        absorbed = {name for names in effects.values() for name in names}
        factors = {use.factor_of for use in columns.covariates.expressions.values()}
        verdicts = [
            infer_predictor(labeled[name], name in factors, True)
            for name in columns.observed
            if name not in absorbed and name not in columns.predictions
        ]
        return cls(
            by_column=[verdict for verdict in verdicts if isinstance(verdict, Predictor)],
            left_out={},
            answers=[AnswerColumns.of(reader, labeled) for reader in readers],
            group_means={
                f"{readers[0].names[0]} (mean by {effect})": GroupMeans.of(names, readers[0], rows)
                for effect, names in effects.items()
            },
            also_read=[*columns.predictions, *columns.observed],
        )

    @property
    def table_names(self) -> list[str]:
        answers = [name for answer in self.answers for name in answer.names]
        return [*super().table_names, *self.group_means, *answers]

    @property
    def n_levels(self) -> list[int]:
        answers = [count for answer in self.answers for count in answer.n_levels]
        return super().n_levels[: -len(answers)] + answers

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(self.also_read))

    @property
    def reported_names(self) -> list[str]:
        given = [name for answer in self.answers for name in answer.reader.names]
        return list(dict.fromkeys([*given, *(predictor.name for predictor in self.by_column)]))

    def table(self, frame: pd.DataFrame, unreadable: dict[str, Cell]) -> Array:
        table = super().table(frame, unreadable)
        means = [read(frame) for read in self.group_means.values()]
        added = np.column_stack([*means, *(read(frame) for read in self.answers)])
        table[:, -added.shape[1] :] = added
        return table
