"""Which coefficients the user's `term` means."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import OptionError, quoted, suggestion
from ..estimands import Quantiles
from .influence import Influence
from .pilot import Pilot
from .pool import Pool


class UnknownTermError(OptionError):
    """`term` names no coefficient, whichever rows are labeled."""


@dataclass(frozen=True)
class Coefficients:
    """`places` gives the coefficients that each name, design column or formula term stands for.

    `lacks_classes` is true for a multinomial logit before its labels have shown the classes.
    """

    names: list[str]
    places: dict[str, list[int]]
    lacks_classes: bool = False

    @classmethod
    def of(cls, pool: Pool, pilot: Pilot | None) -> Coefficients:
        estimand, names = pool.model.estimand, pool.design.names
        if isinstance(estimand, Quantiles) and estimand.kind == "quantile":
            names = [f"q{level:.12g}" for level in estimand.levels]
        elif estimand.kind == "mean" and not pool.columns.covariates.columns:
            names = [expression.label for expression in pool.columns.outcome.expressions.values()]
        places = pool.design.columns_of_term | {name: [j] for j, name in enumerate(names)}
        if pilot is not None and (equations := pilot.fit.record.equations):
            starts = range(0, len(equations) * len(names), len(names))
            places = {name: [s + j for s in starts for j in own] for name, own in places.items()}
            names = [f"{level}_{name}" for level in equations for name in names]
            places |= {name: [j] for j, name in enumerate(names)}
        return cls(names, places, estimand.has_classes and pilot is None)

    def find(self, term: str | Sequence[str] | None) -> list[int]:
        if term is None:
            everything = range(len(self.names))
            intercepts = self.places.get("Intercept", [])
            return [j for j in everything if j not in intercepts] or list(everything)
        wanted = list(term) if np.iterable(term) and not isinstance(term, str) else [term]
        if not wanted or not all(isinstance(name, str) for name in wanted):
            raise UnknownTermError(
                f"term must be a coefficient's name or a list of them, not {term!r}. The "
                f"coefficients are {quoted(self.names)}."
            )
        return sorted({j for name in wanted for j in self._find_one(str(name))})

    def _find_one(self, name: str) -> list[int]:
        if name in self.places:
            return self.places[name]
        for column in sorted(self.places, key=len, reverse=True):
            if self.lacks_classes and name.endswith(f"_{column}"):
                return self.places[column]
        raise UnknownTermError(
            f"There is no term {name!r}.{suggestion(name, self.places)} The coefficients are "
            f"{quoted(self.names)}."
        )

    def widen(self, influence: Influence) -> Influence:
        """Before any label, several quantiles share one column of influences."""
        copies = len(self.names) // len(influence.fully_labeled)
        if copies == 1:
            return influence
        return Influence(np.tile(influence.squared, copies), influence.fully_labeled.repeat(copies))
