"""The regression's fitted means, with intervals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.genmod.families import links

from .._typing import Array
from ..estimation.inference import contrast_df
from ..estimation.row_losses import class_log_probabilities
from ..options import check_fraction
from .fitted_rows import PredictionRows
from .record import Record


@dataclass(frozen=True)
class Response:
    """Takes the linear predictor (rows, equations) to means (rows, outputs)."""

    link: Any

    def mean(self, eta: Array) -> Array:
        return self.link.inverse(eta)

    def slope(self, eta: Array) -> Array:
        """Derivatives of shape (rows, outputs, equations)."""
        return self.link.inverse_deriv(eta)[:, :, None]

    def linked(self, eta: Array) -> tuple[Array, Array]:
        """The means on the link's scale, where intervals are symmetric, and their derivatives."""
        return eta, np.ones((len(eta), 1, 1))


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


def linear_predictor(params: Array, x: Array, offset: Array) -> Array:
    return x @ params.reshape(-1, x.shape[1]).T + offset[:, None]


class Prediction:
    """FittedRows means with their errors, as statsmodels' ``get_prediction`` returns.

    For a multinomial fit, the arrays have a column for each class, and the frame a row.
    """

    def __init__(self, record: Record, response: Response, rows: PredictionRows) -> None:
        inference, self._link = record.inference, response.link
        eta = linear_predictor(inference.params, rows.x, rows.offset)
        self._linked, slopes = response.linked(eta)
        self._error, self._df = np.empty((2, *self._linked.shape))
        for j in range(self._linked.shape[1]):
            jacobian = (slopes[:, j, :, None] * rows.x[:, None, :]).reshape(len(eta), -1)
            self._error[:, j] = np.sqrt(
                np.maximum(((jacobian @ inference.cov) * jacobian).sum(1), 0)
            )
            self._df[:, j] = contrast_df(inference, jacobian)
        self._index, self._classes = rows.index, record.classes if record.equations else None
        self.predicted_mean = self._shaped(response.mean(eta))
        self.se_mean = self._shaped(np.abs(self._link.inverse_deriv(self._linked)) * self._error)

    def _shaped(self, values: Array) -> Array:
        return values if self._classes else values[:, 0]

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Lower and upper limits, along the last axis."""
        check_fraction("alpha", alpha)
        reach = stats.t.isf(alpha / 2, self._df) * self._error
        ends = [self._link.inverse(self._linked + sign * reach) for sign in (-1, 1)]
        return self._shaped(np.sort(np.stack(ends, axis=2), axis=2))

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
