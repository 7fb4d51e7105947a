"""The `encoder` option: turns texts into vectors, each distinct text once."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._typing import Array, Encoder
from ..errors import CrossPPIError, LearnerError, OptionError, import_extra
from ..tables.parallel import track

_BATCH_TEXTS = 128
_MOST_REMEMBERED_BYTES = 1 << 30
_ONE_AT_A_TIME = threading.RLock()  # a model has threads of its own, and its tokenizer has state


class TextEncoder:
    """Remembers its vectors, so several fits can share one as their `encoder`."""

    def __init__(self, source: Encoder, progress: bool | None) -> None:
        self.source, self.progress = source, progress
        self.width = 0  # known after the first text
        self._known: dict[str, Array] = {}
        self._model: Any = None

    @classmethod
    def of(cls, source: Encoder | None, progress: bool | None) -> TextEncoder | None:
        return source if source is None or isinstance(source, cls) else cls(source, progress)

    @property
    def name(self) -> str:
        if isinstance(self.source, str | os.PathLike):
            return os.fspath(self.source)
        return getattr(self.source, "__name__", type(self.source).__name__)

    def __call__(self, texts: Sequence[str], column: str = "texts") -> Array:
        """A blank text gets zeros, and never reaches the model."""
        with _ONE_AT_A_TIME:
            unknown = [text for text in dict.fromkeys(texts) if text and text not in self._known]
            new = self._encode(unknown, column)
            if 4 * self.width * len(self._known) < _MOST_REMEMBERED_BYTES:
                self._known |= new
        vectors = np.zeros((len(texts), self.width), np.float32)
        for row, text in enumerate(texts):
            if text:
                vectors[row] = new[text] if text in new else self._known[text]
        return vectors

    def __getstate__(self) -> dict[str, object]:
        with _ONE_AT_A_TIME:
            return {**vars(self), "_known": dict(self._known), "_model": None}

    def _encode(self, texts: list[str], column: str) -> dict[str, Array]:
        if not texts:
            return {}
        encode = self._function()
        texts = sorted(texts, key=len)  # a batch is padded to its longest text
        starts = range(0, len(texts), _BATCH_TEXTS)
        found: dict[str, Array] = {}
        for start in track(starts, len(starts), f"Encoding {column}", self.progress):
            batch = texts[start : start + _BATCH_TEXTS]
            found.update(zip(batch, self._encode_batch(encode, batch), strict=True))
        return found

    def _function(self) -> Callable[[list[str]], Any]:
        if not isinstance(self.source, str | os.PathLike):
            return self.source.encode if hasattr(self.source, "encode") else self.source
        if self._model is None:
            self._model = _load_model(os.fspath(self.source))
        return self._model.encode

    def _encode_batch(self, encode: Callable[[list[str]], Any], texts: list[str]) -> Array:
        try:
            answer = encode(list(texts))
            answer = answer.detach().cpu().float() if hasattr(answer, "detach") else answer
            vectors = np.asarray(answer.toarray() if sparse.issparse(answer) else answer)
            vectors = vectors.astype(np.float32)
        except CrossPPIError:
            raise
        except Exception as error:
            raise LearnerError(
                f"The encoder failed to give vectors of one length for a list of texts: "
                f"{type(error).__name__}: {error}"
            ) from error
        if vectors.ndim != 2 or len(vectors) != len(texts) or not vectors.size:
            raise LearnerError(
                f"The encoder returned shape {vectors.shape} for {len(texts)} texts. It must give "
                "one vector of numbers for each text."
            )
        self.width = self.width or vectors.shape[1]
        if vectors.shape[1] != self.width:
            raise LearnerError(
                f"The encoder's vectors differ in length: {self.width:,} and "
                f"{vectors.shape[1]:,}. It is called on batches of texts, so it must not be "
                "fitted to them."
            )
        if not np.isfinite(vectors).all():
            raise LearnerError("The encoder returned NaN or infinite values.")
        return vectors


def _load_model(name: str) -> Any:
    library = import_extra("sentence_transformers", "embeddings")
    try:
        return library.SentenceTransformer(os.path.expanduser(name))
    except Exception as error:
        raise OptionError(
            f"The encoder {name!r} could not be loaded. Give the name of a sentence-transformers "
            "model, such as 'sentence-transformers/all-MiniLM-L6-v2', or a folder that holds "
            f"one. A name needs the network once. {type(error).__name__}: {error}"
        ) from error
