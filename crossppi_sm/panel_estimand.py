"""The linear model with fixed effects or instruments, as an estimand."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from statsmodels.genmod import families

from .design.outcome import Outcome
from .design.panel import Panel
from .errors import CrossPPIWarning, DataError, DataWarning, OptionError, SmallSampleWarning, quoted
from .estimands import GLM, Estimand
from .estimation.estimator import Estimate
from .estimation.panel_estimator import PanelEstimator, stack_rows
from .estimation.sample import Sample
from .estimation.within import Regressors, Within
from .options import CovType, Lambda, Options

_USE_ALL_ROWS = "The default lam can use groups with a single label."
_WEAK_F = 10
_FEW_FREE_ROWS = 30
# Of a covariate's variation, the labeled rows carry about all if they are a fair sample.
_NOTHING_CARRIED = 1e-9
_LITTLE_CARRIED = 0.1
_FEW_CARRIERS = 4


class PanelRegression(GLM):
    """Bound to one fit's rows, since it sweeps them all at once."""

    def __init__(
        self, estimand: GLM, panel: Panel, names: list[str], sample: Sample, options: Options
    ) -> None:
        super().__init__(estimand.family)
        rows = stack_rows(sample)
        x, share = rows.x @ np.linalg.inv(sample.basis), rows.weight / rows.weight.sum()
        everyone = Within.of(
            Regressors(x, list(panel.groups.values()), panel.first_stage, share, rows.cluster)
        )
        self.panel, self.names = panel, np.array(names)
        self.estimator = PanelEstimator(
            sample,
            everyone,
            panel.is_endogenous,
            self.loss(sample),
            options.cov_type,
            panel.learner_sees_groups,
        )
        self._require_identified(everyone, "")
        if len(unseen := self.names[self.estimator.carried.sum(axis=0) < _NOTHING_CARRIED]):
            raise DataError(
                f"No labeled row is in a group within which {quoted(unseen)} varies, so nothing "
                "can correct the predictions there. Label some of those rows."
            )
        if options.lam == 0:
            self._require_identified(self.estimator.labeled, " among the labeled rows")
            if not self.estimator.is_identified:
                raise DataError(
                    f"The effects leave no labeled row to measure the error. {_USE_ALL_ROWS}"
                )

    @staticmethod
    def check_suits(estimand: Estimand, options: Options) -> None:
        is_linear = (
            isinstance(estimand, GLM)
            and type(estimand.family) is families.Gaussian
            and isinstance(estimand.link, families.links.Identity)
        )
        if not is_linear:
            raise OptionError(
                f"Fixed effects and instruments are for the linear model, not for "
                f"{estimand.description!r}. Use cross_ppi_glm with its default family, or write "
                "C(group) in place of '| group'."
            )
        if options.refits:
            raise OptionError(
                'With fixed effects or instruments, use cov_type="jackknife" or "sandwich".'
            )

    def estimate(
        self, sample: Sample, outcome: Outcome, lam: Lambda, cov_type: CovType
    ) -> Estimate:
        return self.estimator.estimate(lam)

    def naive(self, sample: Sample, outcome: Outcome) -> Estimate:
        return self.estimator.naive()

    def first_stage_f(self, estimate: Estimate) -> dict[str, float]:
        """Over the rows that the estimate rests on: all, or only the labeled ones."""
        is_endogenous, estimator = self.panel.is_endogenous, self.estimator
        if not is_endogenous.any():
            return {}
        strength = (estimator.everyone if estimate.lam[0] else estimator.labeled).strength(
            is_endogenous
        )
        return dict(zip(self.names[is_endogenous].tolist(), strength.tolist(), strict=True))

    def warnings(self, estimate: Estimate) -> Iterator[CrossPPIWarning]:
        for name, f in self.first_stage_f(estimate).items():
            if f < _WEAK_F:
                yield DataWarning(
                    f"The instruments are weak for {name!r}: the first-stage F is {f:.1f}, below "
                    f"{_WEAK_F}. The estimates may be biased and the intervals unreliable. Find "
                    "stronger instruments, or regress the outcome on them instead."
                )
        carried = self.estimator.carried
        total = carried.sum(axis=0)
        is_thin = (total < _LITTLE_CARRIED) | (total**2 < _FEW_CARRIERS * (carried**2).sum(axis=0))
        if self.panel.groups and is_thin.any():
            yield SmallSampleWarning(
                f"Few labeled rows are in the groups within which {quoted(self.names[is_thin])} "
                "varies, so its interval is unreliable. Label more rows there."
            )
        n_free = self.estimator.labeled.n_free
        if self.panel.groups and not estimate.lam[0] and n_free < _FEW_FREE_ROWS:
            yield SmallSampleWarning(
                f"The fixed effects leave the labeled rows about {n_free:.0f} degrees of freedom, "
                f"so the intervals are unreliable. {_USE_ALL_ROWS}"
            )

    def _require_identified(self, within: Within, where: str) -> None:
        if not within.unidentified.any():
            return
        effects, remedy = quoted(self.panel.groups), f" {_USE_ALL_ROWS}" * bool(where)
        if len(absorbed := self.names[~within.x.any(axis=0)]):
            raise DataError(
                f"{quoted(absorbed)} does not vary within the groups of {effects}{where}, so the "
                f"fixed effects absorb it. Drop it, or drop that effect.{remedy}"
            )
        if len(collinear := self.names[replace(within, z=within.x).unidentified]):
            raise DataError(
                f"Within the groups of {effects}{where}, {quoted(collinear)} follows from the "
                f"other covariates. Drop one of them.{remedy}"
            )
        raise DataError(
            f"There are too few instruments{where}: {quoted(self.panel.instruments)} adds too "
            "little to the exogenous covariates and the effects to tell "
            f"{quoted(self.names[self.panel.is_endogenous])} apart from them. Add an instrument "
            f"that varies within groups.{remedy}"
        )
