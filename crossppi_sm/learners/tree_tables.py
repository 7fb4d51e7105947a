"""LightGBM's trees as lookup tables, which predict the same values several times faster.

This is the idea of QuickScorer (Lucchese et al. 2015). Give each leaf of a tree one bit. A row's
value of one predictor rules some leaves out, whatever its other values are, so a table for each
predictor holds the leaves still possible. Together the tables leave one bit standing.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._typing import Array

if TYPE_CHECKING:
    from lightgbm import Booster

_ROWS_AT_ONCE = 8_192  # so that the bits stay in the processor's cache
# Multiplied by a single bit, a de Bruijn sequence has different top bits for each position.
_DE_BRUIJN: dict[int, tuple[Any, int]] = {
    16: (np.uint16(0x09AF), 12),
    32: (np.uint32(0x077CB531), 27),
}


class _Split(NamedTuple):
    """`node` is as LightGBM dumps it; the leaves on either side are sets of bits."""

    tree: int
    node: dict[str, Any]
    left: int
    right: int


@dataclass(frozen=True)
class TreeTables:
    """`tables` maps a predictor to its bins' upper edges and each bin's possible leaves."""

    tables: dict[int, tuple[Array, Array]]
    leaf_values: Array
    n_outputs: int

    @classmethod
    def of(cls, booster: Booster, n_levels: Array) -> TreeTables:
        model = booster.dump_model()
        trees = model["tree_info"]
        width = 16 if max(tree["num_leaves"] for tree in trees) <= 16 else 32
        multiplier, shift = _DE_BRUIJN[width]
        leaf_values = np.zeros((len(trees), width))
        splits: dict[int, list[_Split]] = defaultdict(list)

        def leaves_under(node: dict[str, Any], tree: int) -> int:
            if "leaf_value" not in node:
                left, right = (leaves_under(node[c], tree) for c in ("left_child", "right_child"))
                splits[node["split_feature"]].append(_Split(tree, node, left, right))
                return left | right
            bit = 1 << node.get("leaf_index", 0)
            leaf_values[tree, (bit * int(multiplier) % 2**width) >> shift] = node["leaf_value"]
            return bit

        leaves = [leaves_under(tree["tree_structure"], j) for j, tree in enumerate(trees)]
        every_leaf = np.array(leaves, multiplier.dtype)
        tables = {j: _table(found, n_levels[j], every_leaf) for j, found in splits.items()}
        tables = tables or {0: (np.zeros(0), every_leaf[None])}  # no tree found a split
        return cls(tables, leaf_values, model["num_tree_per_iteration"])

    def raw_scores(self, table: Array) -> Array:
        starts = range(0, len(table), _ROWS_AT_ONCE)
        return np.concatenate(
            [self._score(table[start : start + _ROWS_AT_ONCE]) for start in starts]
        )

    def _score(self, table: Array) -> Array:
        n_trees, width = self.leaf_values.shape
        multiplier, shift = _DE_BRUIJN[width]
        possible = np.full((len(table), n_trees), 2**width - 1, multiplier.dtype)
        for j, (edges, leaves) in self.tables.items():
            possible &= leaves.take(edges.searchsorted(table[:, j]), axis=0)
        possible *= multiplier
        possible >>= shift
        values = self.leaf_values.take(possible + np.arange(n_trees) * width)
        return values @ np.tile(np.eye(self.n_outputs), (n_trees // self.n_outputs, 1))


def _table(splits: list[_Split], n_levels: int, every_leaf: Array) -> tuple[Array, Array]:
    """The last bin is for missing values, which sort after every edge."""
    trees, nodes, left, right = map(list, zip(*splits, strict=True))
    if n_levels:
        edges = np.arange(n_levels + 1.0)
        goes_left = np.zeros((len(edges) + 1, len(nodes)), bool)
        for k, node in enumerate(nodes):
            goes_left[list(map(int, str(node["threshold"]).split("||"))), k] = True
    else:
        thresholds = np.array([node["threshold"] for node in nodes], float)
        edges = np.append(np.unique(thresholds), np.finfo(float).max)
        # A predictor that had no missing values in training has them read as zero.
        missing = [
            n["default_left"] if n["missing_type"] == "NaN" else n["threshold"] >= 0 for n in nodes
        ]
        goes_left = np.vstack([edges[:, None] <= thresholds, missing])
    ruled_out = np.where(goes_left, right, left).astype(every_leaf.dtype)
    used, first = np.unique(trees, return_index=True)
    leaves = np.tile(every_leaf, (len(goes_left), 1))
    leaves[:, used] &= ~np.bitwise_or.reduceat(ruled_out, first, axis=1)
    return edges, leaves
