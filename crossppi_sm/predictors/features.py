"""The learner's inputs when some columns hold texts or vectors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .._typing import Array

# Counts of n-grams, or dense vectors: too many columns for the table, and meaningful only together.
Features: TypeAlias = Array | sparse.csr_matrix


@dataclass(frozen=True)
class TableAndFeatures:
    """`features[i]` was read from the same column of the data as `table[:, sources[i]]`."""

    table: Array
    features: list[Features]
    sources: list[int]

    def __getitem__(self, rows: Array) -> TableAndFeatures:
        features = [part[rows] for part in self.features]
        return TableAndFeatures(self.table[rows], features, self.sources)

    def shuffled(self, column: int, order: Array) -> TableAndFeatures:
        table = np.array(self.table)
        table[:, column] = table[order, column]
        pairs = zip(self.features, self.sources, strict=True)
        features = [part[order] if source == column else part for part, source in pairs]
        return TableAndFeatures(table, features, self.sources)
