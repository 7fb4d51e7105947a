"""Marks a column as a factor, with formulaic's contrasts, patsy's, or R's `relevel`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from inspect import isroutine
from types import MappingProxyType
from typing import Any, TypeAlias

import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import contrasts as codings
from patsy import ContrastMatrix, Diff, Helmert, Poly, Sum
from patsy.contrasts import code_contrast_matrix

from .._typing import Array, Cell
from ..errors import quoted
from ..tables.levels import find_levels

# Whatever a formula passes to C(): a class, an object, a matrix, a dict, a list of levels.
Coding: TypeAlias = Any


@dataclass
class PatsyContrasts(codings.Contrasts):
    """Any coding that follows patsy's protocol, under the column names that patsy gives."""

    FACTOR_FORMAT = FACTOR_FORMAT_REDUCED = "{name}{field}"
    INTERFACE_EXPLICIT_OVERRIDES = False

    coding: object

    def __reduce__(self) -> tuple[object, ...]:
        # patsy's own objects refuse to be pickled, but a fit must reach Dask's workers.
        if isinstance(self.coding, type):
            return PatsyContrasts, (self.coding,)
        return _restored, (type(self.coding), vars(self.coding))

    def _matrix(self, levels: Sequence[Hashable], reduced_rank: bool) -> ContrastMatrix:
        return code_contrast_matrix(not reduced_rank, list(levels), self.coding)

    def _get_coding_matrix(
        self, levels: Sequence[Hashable], reduced_rank: bool = True, sparse: bool = False
    ) -> Array:
        return self._matrix(levels, reduced_rank).matrix

    def get_coding_column_names(
        self, levels: Sequence[Hashable], reduced_rank: bool = True
    ) -> Sequence[Hashable]:
        return self._matrix(levels, reduced_rank).column_suffixes

    def get_coefficient_row_names(
        self, levels: Sequence[Hashable], reduced_rank: bool = True
    ) -> Sequence[Hashable]:
        return ["Intercept"] * reduced_rank + [*self.get_coding_column_names(levels, reduced_rank)]


def _restored(kind: type, attributes: dict[str, object]) -> PatsyContrasts:
    coding: object = object.__new__(kind)
    vars(coding).update(attributes)
    return PatsyContrasts(coding)


def is_patsy_coding(value: object) -> bool:
    return isinstance(value, ContrastMatrix) or hasattr(value, "code_without_intercept")


class NamedReference(codings.TreatmentContrasts):
    """R names a level by its text, so that "2" stands for the number 2."""

    INTERFACE_EXPLICIT_OVERRIDES = False

    def _find_base_index(self, levels: Sequence[Hashable]) -> int:
        (place,) = find_levels([self.base], levels)
        if place < 0:
            raise ValueError(f"ref={self.base!r} is not among the labeled levels {quoted(levels)}.")
        return place


class LevelOrPosition(codings.TreatmentContrasts):
    """As in patsy, a whole number that is no level is a position among the levels."""

    INTERFACE_EXPLICIT_OVERRIDES = False

    def _find_base_index(self, levels: Sequence[Hashable]) -> int:
        base, count = self.base, len(levels)
        if type(base) is int and base not in levels and -count <= base < count:
            return base % count
        return super()._find_base_index(levels)


def treatment_coding(reference: Cell = codings.UNSET) -> codings.Contrasts:
    return LevelOrPosition(reference)


def sum_coding(omit: Cell = None) -> codings.Contrasts:
    return PatsyContrasts(Sum(omit))


def poly_coding(scores: Sequence[float] | None = None) -> codings.Contrasts:
    return PatsyContrasts(Poly(scores))


def helmert_coding(*options: bool, **named: bool) -> codings.Contrasts:
    """patsy's has no options, so with any it is formulaic's."""
    if options or named:
        return codings.HelmertContrasts(*options, **named)
    return PatsyContrasts(Helmert)


def difference_coding(backward: bool | None = None) -> codings.Contrasts:
    """patsy's has no options, so with `backward` it is formulaic's."""
    return PatsyContrasts(Diff) if backward is None else codings.DiffContrasts(backward)


# Formulaic has codings of these names, but names their columns otherwise, and without an
# intercept gives cell means.
PATSY_CODINGS = MappingProxyType(
    {
        "Treatment": treatment_coding,
        "Sum": sum_coding,
        "Poly": poly_coding,
        "Helmert": helmert_coding,
        "Diff": difference_coding,
    }
)


def as_factor(data: pd.Series, contrasts: Coding = None, **options: Coding) -> FactorValues:
    """The formula's `C`. patsy calls its second argument `contrast`."""
    contrasts = options.pop("contrast", contrasts)
    if any(contrasts is coding for coding in PATSY_CODINGS.values()):
        contrasts = contrasts()
    if is_patsy_coding(contrasts):
        contrasts = PatsyContrasts(contrasts)
    if isroutine(contrasts) or not set(options) <= {"levels", "spans_intercept"}:
        raise ValueError("write C(x, Treatment('reference'), levels=[...]), or C(x, Sum)")
    return codings.C(data, contrasts, **options)


def reference_named(ref: Cell) -> NamedReference:
    if not isinstance(ref, str):
        raise ValueError(
            f"in R, ref={ref!r} is a position and not a level. Put the level in quotes, or write "
            "C(x, Treatment(level))."
        )
    return NamedReference(ref)
