"""Lets the several fits of a choice or a backtest encode each text only once."""

from __future__ import annotations

import pandas as pd

from ..pipeline import Specification
from ..predictors.free_text import is_free_text, texts_of
from ..predictors.text_encoder import TextEncoder
from .pool import columns_of


def with_shared_encoder(model: Specification) -> Specification:
    options = model.options
    return model.with_options(encoder=TextEncoder.of(options.encoder, options.progress))


def with_texts_encoded(
    model: Specification, frame: pd.DataFrame | None, sizes: list[int], progress: bool | None
) -> Specification:
    """Ahead of fits in other processes, each with one of these `sizes` of labeled rows."""
    if model.options.encoder is None:
        return model
    encoder = TextEncoder(model.options.encoder, progress)
    selection = None if frame is None else columns_of(model, frame).predictors
    if frame is not None and selection is not None:
        samples = [frame.sample(min(size, len(frame)), random_state=0) for size in sizes]
        for name in (name for name in selection.plain if name not in selection.factors):
            if any(is_free_text(sample[name], name in selection.named) for sample in samples):
                encoder(texts_of(frame[name]), name)
    encoder.progress = False
    return model.with_options(encoder=encoder)
