"""Pickling for objects that hold the user's own functions and learners."""

from __future__ import annotations

import pickle
from typing import Any

import cloudpickle


class CloudPickled:
    """Plain pickle cannot store modules, lambdas or local classes, all of which formulas use."""

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(self._picklable())

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def _picklable(self) -> dict[str, Any]:
        return vars(self)
