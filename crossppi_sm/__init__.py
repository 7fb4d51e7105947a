"""Cross-prediction-powered inference, with formulas and statsmodels-like results."""

from statsmodels.genmod.families import (
    Binomial,
    Gamma,
    Gaussian,
    InverseGaussian,
    NegativeBinomial,
    Poisson,
    Tweedie,
)

from . import datasets
from .api import (
    cross_ppi_glm,
    cross_ppi_m,
    cross_ppi_mean,
    cross_ppi_mnlogit,
    cross_ppi_quantile,
    cross_ppi_quantreg,
    cross_ppi_statistic,
)
from .backtesting.backtest import backtest
from .choosing.choose import choose_labels
from .errors import (
    ConvergenceWarning,
    CrossPPIError,
    CrossPPIWarning,
    DataWarning,
    LabelingWarning,
    SmallSampleWarning,
)
from .losses import Expectile, Huber, Loss
from .model import CrossPPIModel
from .results.display.table_packages import label_counts
from .results.results import CrossPPIResults, load

__version__ = "0.3.0"

__all__ = [
    "Binomial",
    "ConvergenceWarning",
    "CrossPPIError",
    "CrossPPIModel",
    "CrossPPIResults",
    "CrossPPIWarning",
    "DataWarning",
    "Expectile",
    "Gamma",
    "Gaussian",
    "Huber",
    "InverseGaussian",
    "LabelingWarning",
    "Loss",
    "NegativeBinomial",
    "Poisson",
    "SmallSampleWarning",
    "Tweedie",
    "backtest",
    "choose_labels",
    "cross_ppi_glm",
    "cross_ppi_m",
    "cross_ppi_mean",
    "cross_ppi_mnlogit",
    "cross_ppi_quantile",
    "cross_ppi_quantreg",
    "cross_ppi_statistic",
    "datasets",
    "label_counts",
    "load",
]
