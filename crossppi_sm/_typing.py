"""Types shared by every stage."""

from collections.abc import Iterable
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


class Learner(Protocol):
    """Also needs `predict` or `predict_proba`."""

    def fit(self, x: Any, y: Any, /) -> object: ...


class Splitter(Protocol):
    def split(self, x: Any, y: Any, /) -> Any: ...
