"""Gives each unlabeled row one fold model, in the same way wherever its table is kept."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._typing import Array


class _Run(NamedTuple):
    """Rows that are shuffled together: one part of one block."""

    block: int
    part: int
    start: int
    length: int


@dataclass(frozen=True)
class Dealer:
    """`block_counts` are those of the table in memory, where a block is read in parts."""

    block_counts: Array
    part_size: int

    def deal(self, rows: range, n_models: list[int], seed: int) -> Array:
        """For each repeat, with its `n_models`, the models of these of the unlabeled rows."""
        pieces, place = [], rows.start
        while place < rows.stop:
            run = self._run_at(place)
            rng = np.random.default_rng([seed, run.block, run.part])
            # Shuffled, so that a sorted or periodic table cannot tie a model to one kind of row.
            dealt = [(rng.permutation(run.length) + rng.integers(k)) % k for k in n_models]
            pieces.append(np.array(dealt)[:, place - run.start : rows.stop - run.start])
            place = run.start + run.length
        return np.hstack(pieces)

    def _run_at(self, place: int) -> _Run:
        block = int(np.searchsorted(self._ends, place, side="right"))
        end = int(self._ends[block])
        first = end - int(self.block_counts[block])
        part = (place - first) // self.part_size
        start = first + part * self.part_size
        return _Run(block, part, start, min(self.part_size, end - start))

    @cached_property
    def _ends(self) -> Array:
        return np.cumsum(self.block_counts)
