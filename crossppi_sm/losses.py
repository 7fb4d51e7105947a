"""The `Loss` protocol for `cross_ppi_m`, and the losses that come with the package."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from ._typing import Array
from .options import check_fraction, check_positive


@runtime_checkable
class Loss(Protocol):
    """A convex loss of the linear predictor `eta` and the outcome `y`, row by row.

    Both methods take two one-dimensional arrays and return one of the same length. Add
    ``hessian(eta, y)``, the second derivative in `eta`, if you have it; otherwise the gradient
    is differentiated numerically. There is no need to inherit from this class.

    Examples
    --------
    >>> class LogCosh:
    ...     def value(self, eta, y):
    ...         return np.logaddexp(eta - y, y - eta)
    ...     def gradient(self, eta, y):
    ...         return np.tanh(eta - y)
    >>> isinstance(LogCosh(), Loss)
    True
    """

    def value(self, eta: Array, y: Array) -> Array:
        """Each row's loss."""

    def gradient(self, eta: Array, y: Array) -> Array:
        """Its derivative in `eta`."""


@dataclass(frozen=True)
class Huber:
    """Huber's loss: squared for residuals within `delta`, and absolute beyond.

    Parameters
    ----------
    delta : float, default 1.345
        In the units of the outcome. The usual choice is 1.345 residual standard deviations.

    Examples
    --------
    >>> Huber(1.0).gradient(np.array([0.5, 3.0]), np.zeros(2))
    array([0.5, 1. ])
    """

    delta: float = 1.345

    def __post_init__(self) -> None:
        check_positive("delta", self.delta)

    def value(self, eta: Array, y: Array) -> Array:
        slope = self.gradient(eta, y)
        return slope * (eta - y - slope / 2)

    def gradient(self, eta: Array, y: Array) -> Array:
        return np.clip(eta - y, -self.delta, self.delta)

    def hessian(self, eta: Array, y: Array) -> Array:
        return (np.abs(eta - y) <= self.delta).astype(float)


@dataclass(frozen=True)
class Expectile:
    """Squared loss with weight `tau` on outcomes above the fit and ``1 - tau`` on those below.

    Parameters
    ----------
    tau : float in (0, 1), default 0.5
        0.5 gives least squares.

    Examples
    --------
    >>> Expectile(0.75).value(np.zeros(2), np.array([-2.0, 2.0]))
    array([1., 3.])
    """

    tau: float = 0.5

    def __post_init__(self) -> None:
        check_fraction("tau", self.tau)

    def value(self, eta: Array, y: Array) -> Array:
        return self.hessian(eta, y) * (eta - y) ** 2 / 2

    def gradient(self, eta: Array, y: Array) -> Array:
        return self.hessian(eta, y) * (eta - y)

    def hessian(self, eta: Array, y: Array) -> Array:
        return 2 * np.where(y > eta, self.tau, 1 - self.tau)
