"""Which coefficients the user's `term` means."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import OptionError, quoted, suggestion
from ..estimands.quantiles import Quantiles
from ..results.record import Level
from ..results.shares import share_names
from .pilot import Pilot
from .pool import Pool


class UnknownTermError(OptionError):
    """`term` names no coefficient, whichever rows are labeled."""


@dataclass(frozen=True)
class Coefficients:
    """`places` gives the coefficients that each name, design column or formula term stands for.

    Before a pilot has been fitted, the classes of a multinomial outcome and the levels of an
    imputed covariate are unknown, so a name is matched without them.
    """

    names: list[str]
    places: dict[str, list[int]]
    lacks_classes: bool = False
    lacks_levels: bool = False
    may_have_shares: bool = False

    @classmethod
    def of(cls, pool: Pool, pilot: Pilot | None) -> Coefficients:
        estimand, side = pool.model.estimand, pool.columns.covariates
        names, places = pool.design.names, pool.design.columns_of_term
        is_imputed = bool(pool.columns.imputed_covariates)
        if is_imputed and pilot is None:
            names = [side.display(str(t)) if side.factors(t) else "Intercept" for t in side.formula]
            places = {}
        elif is_imputed and pilot is not None:
            names = pilot.fit.record.names
            places = {term.name: term.columns for term in pilot.fit.record.terms}
        elif isinstance(estimand, Quantiles) and estimand.kind == "quantile":
            names = [f"q{level:.12g}" for level in estimand.levels]
        elif estimand.kind == "mean" and not side.columns:
            names = [expression.label for expression in pool.columns.outcome.expressions.values()]
        places = places | {name: [j] for j, name in enumerate(names)}
        if pilot is None:
            return cls(names, places, estimand.has_classes, is_imputed, estimand.takes_classes)
        if (record := pilot.fit.record).has_shares:
            return cls._of_shares(
                record.outcome, record.classes, names if side.columns else [], places
            )
        if equations := pilot.fit.record.equations:
            starts = range(0, len(equations) * len(names), len(names))
            places = {name: [s + j for s in starts for j in own] for name, own in places.items()}
            names = [f"{level}_{name}" for level in equations for name in names]
            places |= {name: [j] for j, name in enumerate(names)}
        return cls(names, places)

    @classmethod
    def _of_shares(
        cls, outcome: str, classes: list[Level], groups: list[str], of_groups: dict[str, list[int]]
    ) -> Coefficients:
        """A class stands for its share in every group, and a group for every share in it."""
        names = share_names(outcome, classes, groups)
        grid = np.arange(len(names)).reshape(len(classes), -1)
        places = {name: grid[:, own].ravel().tolist() for name, own in of_groups.items()}
        places |= dict(zip(share_names(outcome, classes, []), grid.tolist(), strict=True))
        return cls(names, places | {name: [j] for j, name in enumerate(names)})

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
        if self.may_have_shares and (share := re.fullmatch(r"[^\[]+\[.*?\](?::(.+))?", name)):
            if share[1] in self.places:
                return self.places[share[1]]
            if share[1] is None and not any(
                n.startswith(name.split("[")[0] + "[") for n in self.names
            ):
                return list(range(len(self.names)))
        bare = re.sub(r"\[[^]]*\]", "", name) if self.lacks_levels else name
        for column in sorted(self.places, key=len, reverse=True):
            if bare == column or (self.lacks_classes and bare.endswith(f"_{column}")):
                return self.places[column]
        raise UnknownTermError(
            f"There is no term {name!r}.{suggestion(name, self.places)} The coefficients are "
            f"{quoted(self.names)}."
        )
