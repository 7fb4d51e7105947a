"""Losses as the solver sees them: functions of the linear predictor and the outcome."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._typing import Array
from ...errors import OptionError


class RowDerivatives(NamedTuple):
    """Each row's loss and its derivatives in the linear predictor, for m equations."""

    value: Array  # (rows,)
    gradient: Array  # (rows, m)
    hessian: Array  # (rows, m, m)

    @classmethod
    def single(cls, value: Array, gradient: Array, hessian: Array) -> RowDerivatives:
        return cls(value, gradient[:, None], hessian[:, None, None])


class RowLoss:
    """A loss of `eta` (rows, equations) and `y` (rows, outcome columns). NaN marks a bad eta."""

    def derivatives(self, eta: Array, y: Array) -> RowDerivatives:
        raise NotImplementedError

    def information(self, eta: Array, y: Array) -> Array:
        """Curvature that is never negative, from which leverage is measured."""
        return np.maximum(self.derivatives(eta, y).hessian, 0)

    def guesses(self, y: Array) -> list[Array]:
        """Values of eta to start from, the preferred first."""
        return [y, np.full_like(y, y.mean()), np.zeros_like(y)]

    def spread(self, y: Array) -> float:
        """A typical distance on the scale of eta."""
        return float(y.std())

    def mean_derivatives(self, eta: Array, draws: Array) -> RowDerivatives:
        total = self.derivatives(eta, draws[0])
        if len(draws) == 1:
            return total
        for y in draws[1:]:
            total = RowDerivatives(
                *(a + b for a, b in zip(total, self.derivatives(eta, y), strict=True))
            )
        return RowDerivatives(*(part / len(draws) for part in total))


class MultinomialLoss(RowLoss):
    """Cross-entropy, where `y` holds class probabilities with the reference class first."""

    def derivatives(self, eta: Array, y: Array) -> RowDerivatives:
        logs = class_log_probabilities(eta)
        p = np.exp(logs[:, 1:])
        hessian = p[:, :, None] * (np.eye(p.shape[1]) - p[:, None, :])
        return RowDerivatives(-(y * logs).sum(axis=1), p - y[:, 1:], hessian)

    def information(self, eta: Array, y: Array) -> Array:
        return self.derivatives(eta, y).hessian

    def guesses(self, y: Array) -> list[Array]:
        return [np.zeros((len(y), y.shape[1] - 1))]

    def spread(self, y: Array) -> float:
        return 1.0


def class_log_probabilities(eta: Array) -> Array:
    return special.log_softmax(np.column_stack([np.zeros(len(eta)), eta]), axis=1)


@dataclass(frozen=True)
class SmoothCheckLoss(RowLoss):
    """The check loss of quantile `q`, averaged over normal noise added to the outcome."""

    q: float
    bandwidth: float

    def derivatives(self, eta: Array, y: Array) -> RowDerivatives:
        width = self._width(y)
        gap = eta[:, 0] - y[:, 0]
        z = gap / width
        below, density = special.ndtr(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        value = gap * (below - self.q) + width * density
        return RowDerivatives.single(value, below - self.q, density / width)

    def information(self, eta: Array, y: Array) -> Array:
        return np.ones((len(eta), 1, 1))

    def _width(self, y: Array) -> Array | float:
        return self.bandwidth


class ExpectedCheckLoss(SmoothCheckLoss):
    """The same for an outcome known only as normal: `y` holds its mean and standard deviation."""

    def _width(self, y: Array) -> Array:
        return np.hypot(self.bandwidth, y[:, 1])


@dataclass(frozen=True)
class UserLoss(RowLoss):
    """Adapts the public `Loss` protocol. `step` differentiates a loss that has no Hessian."""

    loss: Any
    step: float

    @classmethod
    def checked(cls, loss: Any, y: Array) -> UserLoss:
        """Refuses derivatives that disagree with the value, which would give wrong errors."""
        step = 1e-5 * y.std()
        adapted = cls(loss, step)
        eta = (y.mean() + 0.37 * (np.roll(y, 1) - y.mean()))[:, None]
        low, here, high = (
            adapted.derivatives(eta + shift, y[:, None]) for shift in (-step, 0, step)
        )
        for name, claimed, rise in (
            ("gradient", here.gradient, high.value - low.value),
            ("hessian", here.hessian, high.gradient - low.gradient),
        ):
            claimed, measured = claimed.ravel(), rise.ravel() / (2 * step)
            wrong = np.abs(claimed - measured) > 1e-3 * np.nanmean(np.abs(measured)) + 1e-12
            if wrong.mean() > 0.1:  # a few rows may sit on a kink
                raise OptionError(
                    f"The loss's {name} is not the derivative in eta of its "
                    f"{'value' if name == 'gradient' else 'gradient'}: it gives "
                    f"{claimed[wrong][0]:.4g} where that is {measured[wrong][0]:.4g}."
                )
        return adapted

    def derivatives(self, eta: Array, y: Array) -> RowDerivatives:
        try:
            return self._derivatives(eta[:, 0], y[:, 0])
        except Exception as error:
            raise OptionError(
                f"The loss failed on arrays eta and y of {len(eta):,} rows, for each of which it "
                f"must give a number: {type(error).__name__}: {error}"
            ) from error

    def _derivatives(self, eta: Array, y: Array) -> RowDerivatives:
        loss = self.loss
        if getattr(loss, "hessian", None) is None:
            rise = loss.gradient(eta + self.step, y) - loss.gradient(eta - self.step, y)
            hessian = rise / (2 * self.step)
        else:
            hessian = loss.hessian(eta, y)
        parts = loss.value(eta, y), loss.gradient(eta, y), np.broadcast_to(hessian, eta.shape)
        return RowDerivatives.single(*(np.asarray(p, float).reshape(eta.shape) for p in parts))
