"""Properties that some fits lack."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

from ..errors import OptionError, SavedFitError

S = TypeVar("S")
T = TypeVar("T")


class NotEstimatedError(OptionError, AttributeError):
    """The fit's options did not call for this attribute."""


class NotKeptError(SavedFitError, AttributeError):
    """This attribute needs rows that the fit no longer holds."""


def may_be_absent(getter: Callable[[S], T]) -> Callable[[S], T]:
    """Makes a property's errors AttributeErrors too, as hasattr and inspect.getmembers expect."""

    @wraps(getter)
    def get(results: S) -> T:
        try:
            return getter(results)
        except OptionError as error:
            raise NotEstimatedError(*error.args) from None
        except SavedFitError as error:
            raise NotKeptError(*error.args) from None

    return get
