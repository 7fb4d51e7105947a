"""Tells free text from categories and identifiers, and reads it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._typing import Array, Cell
from ..tables import cells
from .features import Features
from .ngrams import count_ngrams
from .numeric_table import Predictor, is_identifier_like
from .text_encoder import TextEncoder
from .vectors import holds_vectors

# Scripts without spaces: Thai and Lao, Tibetan, Burmese, Khmer, kana, and Chinese characters.
_UNSPACED = "\u0e00-\u0fff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff"
_EMOJI = "\U0001f300-\U0001faff"
_WORD_START = rf"(?<![^\s,;|])[^\w\s]{{0,3}}[^\W\d_{_UNSPACED}]"  # also in "tax;trade;farms"
_COUNTED_WORD = re.compile(rf"[{_UNSPACED}]{{2}}|[{_EMOJI}]|{_WORD_START}")
_WORD = re.compile(rf"[{_UNSPACED}]|[^\W{_UNSPACED}]+")
_MOST_JUDGED_TEXTS = 500
_JUDGED_CHARACTERS = 300
_MOST_CATEGORIES = 30
_WORDS_IN_A_NAME = 2
_WORDS_IN_A_SENTENCE = 6
_COMPARED_WORDS = 30
_NUMBERS_A_CHARACTER = 4  # its n-grams, and the copies that are made of them


@dataclass(frozen=True)
class TextPredictor(Predictor):
    """The table gets only whether a row has a text, so that a useless one cannot distract it."""

    typical_length: int = 1
    embedding_length: int = 0
    encoder: TextEncoder | None = field(default=None, compare=False)

    @classmethod
    def of(cls, column: pd.Series, encoder: TextEncoder | None) -> TextPredictor:
        name, texts = str(column.name), texts_of(column)
        return cls(
            name,
            typical_length=1 + sum(map(len, texts)) // len(texts),
            embedding_length=encoder(texts, name).shape[1] if encoder else 0,
            encoder=encoder,
        )

    @property
    def width(self) -> int:
        return _NUMBERS_A_CHARACTER * self.typical_length + self.vector_length

    @property
    def vector_length(self) -> int:
        return self.embedding_length

    def read(self, column: pd.Series, unreadable: dict[str, Cell]) -> Array:
        return cells.is_present(column).astype(float)

    def counts(self, column: pd.Series) -> list[Features]:
        texts = texts_of(column)
        return [count_ngrams(texts), _log_lengths(texts)[:, None]]

    def vectors(self, column: pd.Series) -> list[Array]:
        return [self.encoder(texts_of(column), self.name)] if self.encoder else []

    def to_keep(self) -> TextPredictor:
        return replace(self, encoder=None)

    def aspects(self, labeled: pd.Series, others: pd.Series) -> Iterator[tuple[str, Array]]:
        texts = [*texts_of(labeled), *texts_of(others)]
        yield f"the length of {self.name}", _log_lengths(texts).astype(float)
        ends = [_ends(text) for text in texts]
        for word, _ in word_counts(texts[: len(labeled)]).most_common(_COMPARED_WORDS):
            yield f'"{word}" in {self.name}', np.array([word in text for text in ends], float)


def is_free_text(column: pd.Series, is_named: bool) -> bool:
    """Whether the cells are phrases that seldom repeat, or sentences of which there are many."""
    if holds_vectors(column, True) or cells.kind_of(column) not in ("text", "category"):
        return False
    found = cells.CodedColumn.of(column)
    counts = found.counts()[found.counts() > 0]
    is_unique = is_identifier_like(len(counts), counts.sum())
    if not is_unique and len(counts) <= _MOST_CATEGORIES:
        return False
    values = found.used()[:: -(-len(counts) // _MOST_JUDGED_TEXTS)]
    words = np.mean([_count_words(value) for value in values])
    if is_unique:
        return bool(words > (1 if is_named else _WORDS_IN_A_NAME))
    seldom_repeat = np.sum(counts == 1) > counts.sum() / 3
    # The value labels of Stata and SPSS can be as long as sentences.
    are_sentences = words >= _WORDS_IN_A_SENTENCE and cells.kind_of(column) != "category"
    return bool(are_sentences or (seldom_repeat and words > _WORDS_IN_A_NAME))


def texts_of(column: pd.Series) -> list[str]:
    """A missing or blank cell is the empty text."""
    found = cells.CodedColumn.of(column)
    values = found.values
    return ["" if code < 0 else str(values[code]) for code in found.codes.tolist()]


def words_of(text: str) -> list[str]:
    """The distinct words near either end, which is where a coder would add a note."""
    return list(dict.fromkeys(_WORD.findall(_ends(text))))


def word_counts(texts: Iterable[str]) -> Counter[str]:
    return Counter(word for text in texts for word in words_of(text))


def _log_lengths(texts: list[str]) -> Array:
    return np.log1p(np.fromiter(map(len, texts), np.float32, len(texts)))


def _ends(text: str) -> str:
    if len(text) > 2 * _JUDGED_CHARACTERS:
        text = f"{text[:_JUDGED_CHARACTERS]} {text[-_JUDGED_CHARACTERS:]}"
    return text.casefold()


def _count_words(value: Cell) -> int:
    """Emoji, and pieces that begin with a letter. Without spaces, two characters make a word."""
    is_prose = isinstance(value, str)
    return len(_COUNTED_WORD.findall(value[:_JUDGED_CHARACTERS])) if is_prose else 0
