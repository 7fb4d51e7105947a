"""The regression's fitted means, with intervals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.genmod.families import Gaussian, links

from .._typing import Array
from ..estimands.estimand import Estimand
from ..estimands.glm import GLM
from ..estimands.multinomial import Multinomial
from ..estimation.equation.row_losses import class_log_probabilities
from ..estimation.variance.inference import contrast_df
from ..options import check_fraction
from .fitted_rows import PredictionRows
from .record import Record


@dataclass(frozen=True)
class Response:
    """Takes the linear predictor (rows, equations) to means (rows, outputs).

    `is_positive` says that the family allows no mean below zero.
    """

    link: links.Link
    is_positive: bool = False

    @classmethod
    def of(cls, estimand: Estimand) -> Response:
        if isinstance(estimand, Multinomial):
            return ClassShares()
        is_signed = not isinstance(estimand, GLM) or isinstance(estimand.family, Gaussian)
        return cls(estimand.link, not is_signed)

    def mean(self, eta: Array) -> Array:
        return self.link.inverse(eta)

    def slope(self, eta: Array) -> Array:
        """Derivatives of shape (rows, outputs, equations)."""
        return self.link.inverse_deriv(eta)[:, :, None]

    def linked(self, eta: Array) -> tuple[Array, Array]:
        """The means on the link's scale, where intervals are symmetric, and their derivatives."""
        return eta, np.ones((len(eta), 1, 1))

    def limits(self, low: Array, high: Array) -> Array:
        """The least and greatest mean over an interval on the link's scale, along a last axis.

        The inverse of a power link has a pole or a fold at zero, and the negative binomial
        link's has a pole. An interval that reaches zero runs to the end of the means' range.
        """
        power = getattr(self.link, "power", 1)
        # Only these inverses give a negative mean for a negative predictor.
        is_signed = power != 0 and (1 / power) % 2 == 1 and not self.is_positive
        ends = np.stack([low, high], axis=-1)
        with np.errstate(all="ignore"):
            if isinstance(self.link, links.NegativeBinomial):
                means = np.where(ends >= 0, np.inf, self.link.inverse(ends))
            elif power == 1 or is_signed:
                means = self.link.inverse(ends)
                if power < 0:
                    means = np.where(((low < 0) & (high > 0))[..., None], [-np.inf, np.inf], means)
            else:
                means = self.link.inverse(np.maximum(ends, 0))
        return np.sort(means, axis=-1)


class ClassShares(Response):
    def __init__(self) -> None:
        super().__init__(links.Logit())

    def mean(self, eta: Array) -> Array:
        return np.exp(class_log_probabilities(eta))

    def slope(self, eta: Array) -> Array:
        p = self.mean(eta)
        return p[:, :, None] * (np.eye(p.shape[1])[:, 1:] - p[:, None, 1:])

    def linked(self, eta: Array) -> tuple[Array, Array]:
        p = np.clip(self.mean(eta), 1e-15, 1 - 1e-15)
        return special.logit(p), self.slope(eta) / (p * (1 - p))[:, :, None]


class LinearPredictors(Response):
    """Each equation's linear predictor, in place of the means."""

    def __init__(self) -> None:
        super().__init__(links.Identity())

    def linked(self, eta: Array) -> tuple[Array, Array]:
        return eta, np.tile(np.eye(eta.shape[1]), (len(eta), 1, 1))


def linear_predictor(params: Array, x: Array, offset: Array) -> Array:
    return x @ params.reshape(-1, x.shape[1]).T + offset[:, None]


class Prediction:
    """Fitted means with their errors, as statsmodels' ``get_prediction`` returns.

    For a multinomial fit, the arrays have a column for each class, and the frame a row.
    """

    def __init__(self, record: Record, response: Response, rows: PredictionRows) -> None:
        inference, self._response = record.inference, response
        eta = linear_predictor(inference.params, rows.x, rows.offset)
        self._linked, slopes = response.linked(eta)
        self._error, self._df = np.empty((2, *self._linked.shape))
        for j in range(self._linked.shape[1]):
            jacobian = (slopes[:, j, :, None] * rows.x[:, None, :]).reshape(
                -1, len(inference.params)
            )
            self._error[:, j] = np.sqrt(
                np.maximum(((jacobian @ inference.cov) * jacobian).sum(1), 0)
            )
            self._df[:, j] = contrast_df(inference, jacobian)
        self._index, self._classes = rows.index, record.classes[-self._linked.shape[1] :]
        if not record.equations:
            self._classes = []
        self._is_proportion = inference.trials is not None
        self.predicted_mean = self._shaped(response.mean(eta))
        self.se_mean = self._shaped(np.abs(response.link.inverse_deriv(self._linked)) * self._error)

    def _shaped(self, values: Array) -> Array:
        return values if self._classes else values[:, 0]

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Lower and upper limits, along the last axis."""
        check_fraction("alpha", alpha)
        reach = stats.t.isf(alpha / 2, self._df) * self._error
        limits = self._response.limits(self._linked - reach, self._linked + reach)
        return self._shaped(np.clip(limits, 0, 1) if self._is_proportion else limits)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        limits, index = self.conf_int(alpha).reshape(-1, 2), self._index
        if self._classes:
            levels = [index.to_flat_index(), self._classes]
            index = pd.MultiIndex.from_product(levels, names=[index.name, "class"])
        columns = {
            "mean": self.predicted_mean.ravel(),
            "mean_se": self.se_mean.ravel(),
            "mean_ci_lower": limits[:, 0],
            "mean_ci_upper": limits[:, 1],
        }
        return pd.DataFrame(columns, index)
