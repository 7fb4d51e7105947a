"""Finds the class or the number in a text, such as a language model's answer.

A wrong reading costs precision and never validity, since every row is read in the same way.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Cell
from ..tables import cells

_YES = {"yes", "y", "true", "t", "1"}
_NO = {"no", "n", "false", "f", "0"}
_NO_ABROAD = {"nein", "nee", "nej", "nei", "non", "nie", "não", "nao"}
_NEGATIONS = {"no", "not", "non", "none", "never", "neither", "without", "nicht", "kein", "keine"}
_WORD = re.compile(r"[^\W_]+(?:\.\d+)?[+#]*")
_END_OF_CLAUSE = re.compile(r"[,;:!?\n()\[\]{}]|\.(?!\d)|\s[-\u2013\u2014]+\s|\bbecause\b")
_NUMBER = re.compile(
    r"(?<![\w.])(?P<sign>-?)[$€£¥₹]?"
    r"(?:(?P<grouped>[1-9]\d{0,2}(?:,\d{3})+(?!\d)(?:\.\d+)?)|(?P<plain>\d*[.,]?\d+(?:e[+-]?\d+)?))"
    r"(?P<percent>\s?(?:%|percent))?(?:\s?(?:/|out of)\s?\d+)?"
)


def words(value: Cell) -> str:
    """The value without regard to case, punctuation or markup."""
    return " ".join(_WORD.findall(cells.fold(value)))


def number_in(value: Cell, percent: float) -> float:
    """The only number in "$1,200", "Rating: 4/5" or "73%", whose sign is worth `percent`."""
    found = list(_NUMBER.finditer(cells.fold(value).replace("\N{MINUS SIGN}", "-")))
    if len(found) != 1:
        return np.nan
    (match,) = found
    digits = (match["grouped"] or "").replace(",", "") or match["plain"].replace(",", ".")
    return float(match["sign"] + digits) * (percent if match["percent"] else 1.0)


def is_negated(value: Cell, other: Cell) -> bool:
    """Whether the first of two classes reads as the absence of the second."""
    own, rival = words(value).split(), words(other).split()
    if not (own and rival) or _NEGATIONS & set(rival) or rival[0] in _NO_ABROAD:
        return False
    is_prefixed = "".join(own) in {prefix + "".join(rival) for prefix in _NEGATIONS}
    return is_prefixed or bool(_NEGATIONS & set(own)) or own[0] in _NO_ABROAD


@dataclass(frozen=True)
class ClassNames:
    """`spellings` maps the `words` that may stand for a class to its code."""

    spellings: dict[str, int]

    @classmethod
    def of(cls, classes: Sequence[Cell]) -> ClassNames:
        names = [words(level) for level in classes]
        spellings = {name: code for code, name in enumerate(names) if names.count(name) == 1}
        if len(names) == 2 and _YES & set(names) and _NO & set(names):
            yes = int(names[1] in _YES)
            spellings |= dict.fromkeys(_YES, yes) | dict.fromkeys(_NO, 1 - yes)
        spellings.pop("", None)
        return cls(spellings)

    def find(self, value: Cell) -> int | None:
        """The one class that is the whole answer, or a clause of it, or else mentioned in it."""
        if re.match(r"-\d", cells.fold(value)):  # `words` would lose the sign
            return None
        if (whole := words(value)) in self.spellings:
            return self.spellings[whole]
        clauses = map(words, _END_OF_CLAUSE.split(str(value)))
        codes = {self.spellings[clause] for clause in clauses if clause in self.spellings}
        codes = codes or self._mentioned(whole)
        return codes.pop() if len(codes) == 1 else None

    def _mentioned(self, text: str) -> set[int]:
        codes, rest = set(), f" {text} "
        # The longest first, so that "not hate" is no mention of "hate".
        for name in sorted(self.spellings, key=len, reverse=True):
            is_distinctive = len(name) > 1 and name not in _NO  # unlike the "no" of "no idea"
            if is_distinctive and f" {name} " in rest:
                codes.add(self.spellings[name])
                rest = rest.replace(f" {name} ", " ")
        return set() if _NEGATIONS & set(rest.split()) else codes
