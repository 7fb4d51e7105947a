"""Decides how each predictor is read: as vectors, as free text, or as a column of the table."""

from __future__ import annotations

import re

import pandas as pd

from ..tables import cells
from .free_text import TextPredictor, is_free_text
from .numeric_table import Predictor, Unusable, infer_predictor
from .text_encoder import TextEncoder
from .vectors import VectorPredictor, holds_vectors

_PRINTED_VECTOR = re.compile(r"\[\s*(-?\d+\.\d*(e[+-]?\d+)?[,\s]+){2}")


def predictor_for(
    labeled: pd.Series, is_factor: bool, is_named: bool, encoder: TextEncoder | None = None
) -> Predictor | Unusable:
    """Judged from the labeled rows, but never from their labels."""
    if is_factor:
        return infer_predictor(labeled, is_factor, is_named)
    if holds_vectors(labeled, is_named):
        return VectorPredictor.of(labeled)
    verdict = infer_predictor(labeled, is_factor, is_named)
    is_settled = verdict.times if isinstance(verdict, Predictor) else verdict.surprising
    if is_settled:
        return verdict
    if isinstance(verdict, Unusable) and _holds_printed_vectors(labeled):
        return Unusable("vectors written as text, as a CSV file holds them", surprising=True)
    return TextPredictor.of(labeled, encoder) if is_free_text(labeled, is_named) else verdict


def _holds_printed_vectors(column: pd.Series) -> bool:
    values = cells.CodedColumn.of(column).used()
    return bool(values) and all(_PRINTED_VECTOR.match(str(value)) for value in values)
