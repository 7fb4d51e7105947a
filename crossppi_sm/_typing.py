"""Types shared by every stage."""

import os
from collections.abc import Callable, Iterable
from typing import Any, Protocol, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# Whatever the user gave as predictors: an array, a frame, a sparse matrix, a tensor.
LearnerInputs: TypeAlias = Any
# What a cell holds: any Python object.
Cell: TypeAlias = Any


class Table(Protocol):
    """A pandas, Polars or Dask frame, or an Arrow table."""

    @property
    def columns(self) -> Iterable[str]: ...


TableSource: TypeAlias = Table | str | os.PathLike[str]


class Learner(Protocol):
    """Also needs `predict` or `predict_proba`."""

    def fit(self, x: Any, y: Any, /) -> object: ...


class EncodesTexts(Protocol):
    def encode(self, texts: list[str], /) -> Any: ...


Encoder: TypeAlias = str | os.PathLike[str] | EncodesTexts | Callable[[list[str]], Any]


class Splitter(Protocol):
    def split(self, x: Any, y: Any, /) -> Any: ...
