"""The package's exceptions and warnings, and helpers that word them."""

from __future__ import annotations

import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType, ModuleType

# Frames of these packages stand between the user's line and ours (df.pipe(model.fit)).
_GO_BETWEENS = ("crossppi_sm", "pandas", "polars", "functools", "contextlib")


class CrossPPIError(Exception):
    """Root of every error that the package raises on purpose.

    Each is also a `ValueError`, a `TypeError` or, for a missing extra, an `ImportError`.
    """


class DataError(CrossPPIError, ValueError):
    """The data cannot answer the question as it stands."""


class NoUnlabeledRowsError(DataError):
    """Every row has its label, so there is nothing to predict."""


class FormulaError(CrossPPIError, ValueError):
    """A formula or a hypothesis cannot be read or evaluated."""


class OptionError(CrossPPIError, ValueError):
    """An argument has a value that is not allowed."""


class ArgumentTypeError(CrossPPIError, TypeError):
    """An argument is the wrong kind of object."""


class LearnerError(CrossPPIError, ValueError):
    """A learner failed, or returned something that is not a prediction."""


class SavedFitError(CrossPPIError, ValueError):
    """A saved fit cannot be written or read, or lacks the rows that a method needs."""


class MissingExtraError(CrossPPIError, ImportError):
    """An optional dependency is not installed."""


class CrossPPIWarning(UserWarning):
    """Root of every warning that the package gives."""


class DataWarning(CrossPPIWarning):
    """Something in the data was left out, or looks like a mistake."""


class ConvergenceWarning(CrossPPIWarning):
    """The solver did not reach a minimum."""


class SmallSampleWarning(CrossPPIWarning):
    """Too few labels, events or clusters carry the estimate."""


class LabelingWarning(CrossPPIWarning):
    """The labeled rows do not look like a random draw, or their probabilities are extreme."""


def user_frame() -> tuple[FrameType, int]:
    """The innermost frame outside this package, and its distance from the caller."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _GO_BETWEENS:
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(warning: CrossPPIWarning) -> None:
    """Give a warning that points at the user's line."""
    warnings.warn(warning, stacklevel=user_frame()[1] + 1)


def quoted(values: Iterable[object], most: int = 8) -> str:
    """A short, comma-separated list of values for a message."""
    shown = [repr(getattr(value, "item", lambda v=value: v)()) for value in values]
    shown = [text if len(text) <= 80 else text[:77] + "..." for text in shown]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def suggestion(name: str, known: Iterable[str]) -> str:
    """A "Did you mean" sentence, or nothing when no known name is close."""
    folded = {candidate.strip().casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.strip().casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.split('.')[0]}, which comes with the {extra!r} extra of "
            f'crossppi_sm. In your clone, run: pip install ".[{extra}]"'
        ) from error
