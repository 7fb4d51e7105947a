"""A fit as a small JSON file, which holds no rows and runs no code. See docs/saving.md."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import types
import typing
import uuid
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._typing import Array
from ..errors import SavedFitError
from ..estimation.variance.inference import Inference, Profile, furthest_critical
from .record import Record

_FORMAT = "crossppi_sm fit"
_VERSION = 3
_KINDS = ("glm", "mean", "quantile", "m", "quantreg", "mnlogit", "statistic")
_MOST_STEPS = 5_000


def write_record(record: Record, path: str | os.PathLike[str]) -> None:
    fit = _encode(record)
    document = {"format": _FORMAT, "version": _VERSION, "sha256": _digest(fit), "fit": fit}
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            if target.is_file():  # before any content, which may be private
                shutil.copymode(target, draft)
            json.dump(document, file, allow_nan=False)
            file.write("\n")
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise SavedFitError(f"Cannot save the fit to {str(path)!r}: {error.strerror}.") from error
    finally:
        if draft.exists():
            draft.unlink()


def read_record(path: str | os.PathLike[str]) -> Record:
    name = repr(str(path))
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise SavedFitError(f"Cannot open {name}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise SavedFitError(f"{name} is damaged, or is not a saved fit: it is not JSON.") from error
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise SavedFitError(f"{name} is not a fit saved by crossppi_sm.")
    version = document.get("version")
    if isinstance(version, int) and version > _VERSION:
        raise SavedFitError(
            f"{name} has format version {version}, newer than the {_VERSION} that this release "
            "reads. Upgrade crossppi_sm."
        )
    try:
        if version not in range(1, _VERSION + 1) or document["sha256"] != _digest(document["fit"]):
            raise ValueError("its contents do not match its version and checksum")
        record = _decode(Record, document["fit"])
        _check(record)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise SavedFitError(f"{name} is damaged ({error}). Save the fit again.") from error
    return record


def _digest(fit: object) -> str:
    return hashlib.sha256(json.dumps(fit, sort_keys=True).encode()).hexdigest()


def _encode(value: object) -> object:
    if isinstance(value, Inference):
        trimmed = [_trim(p, df) for p, df in zip(value.profiles, value.df, strict=False)]
        value = replace(value, profiles=tuple(trimmed))
    if is_dataclass(value):
        return {field.name: _encode(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return _encode(value.tolist())
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    if isinstance(value, dict):
        return {key: _encode(item) for key, item in value.items()}
    return str(value) if isinstance(value, float) and not np.isfinite(value) else value


def _trim(profile: Profile, df: float) -> Profile:
    """Keep the steps that an interval can reach, not the whole outcome column."""
    furthest, trimmed = furthest_critical(df), []
    for needed, limits, beyond in zip(profile[::2], profile[1::2], (-np.inf, np.inf), strict=True):
        reach = np.searchsorted(needed, furthest, "right")
        # Thinned steps move outward early, so an interval can only grow.
        starts = np.arange(0, reach, -(-reach // _MOST_STEPS))
        ends = np.append(starts[1:], reach) - 1
        tail = [[needed[reach]], [beyond]] if reach < len(needed) else [[], []]
        trimmed += [np.append(needed[starts], tail[0]), np.append(limits[ends], tail[1])]
    return Profile(*trimmed)


def _decode(kind: Any, value: Any) -> Any:
    """Rebuild a value from JSON, checking it against the type that the record declares."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind == Array:
        return np.array(value, dtype=float)
    if kind is Profile:
        return Profile(*(np.array(part, dtype=float) for part in value))
    if is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        # A field that an earlier version lacks takes its default, which keeps that fit as it was.
        return kind(**{name: _decode(hints[name], item) for name, item in value.items()})  # type: ignore[operator]
    if type(None) in arguments and len(arguments) == 2:
        return None if value is None else _decode(arguments[0], value)
    if kind is float and value in ("inf", "-inf", "nan"):
        return float(value)
    if origin in (list, tuple) and isinstance(value, list):
        return origin(_decode(arguments[0], item) for item in value)
    if origin is dict:
        return {key: _decode(arguments[1], item) for key, item in value.items()}
    if origin in (None, types.UnionType, typing.Union) and isinstance(value, kind):
        return value
    raise TypeError(f"{value!r:.40} is not of type {kind}")


def _check(record: Record) -> None:
    size = len(record.flat_names)
    for inference in (record.inference, record.labeled_only):
        shapes = inference.params.shape, inference.cov.shape, inference.df.shape
        if shapes != ((size,), (size, size), (size,)) or len(inference.profiles) not in (0, size):
            raise ValueError("its arrays do not match its names")
    if record.kind not in _KINDS or not record.lam:
        raise ValueError("it describes no known model")
