"""The linear model with fixed effects or instruments, as an estimand."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from statsmodels.genmod import families

from .._typing import Array
from ..design.build import Design
from ..design.panel import Panel
from ..errors import (
    CrossPPIWarning,
    DataError,
    DataWarning,
    OptionError,
    SmallSampleWarning,
    quoted,
)
from ..estimation.estimator import Estimate
from ..estimation.panels.debiased_fit import DebiasedFit
from ..estimation.panels.first_stage import Strength
from ..estimation.panels.panel_sample import PanelSample
from ..estimation.panels.sweep import is_nested
from ..estimation.panels.within import Within
from ..estimation.panels.within_fit import WithinFit
from ..estimation.variance.inference import Inference
from ..estimation.variance.labeled_influence import LabeledInfluence
from ..imputation.impute import Imputation
from ..options import Options
from .estimand import Estimand
from .glm import GLM
from .problem import Effect, OwnFacts, Problem

_USE_ALL_ROWS = "The default lam can use groups with a single label."
_FEW_FREE_ROWS = 30
# Of a covariate's variation, the labeled rows carry about all if they are a fair sample.
_LITTLE_CARRIED = 0.1
_FEW_CARRIERS = 4
# An estimate is a ratio, which is far from normal if its denominator's relative error is larger.
_NOISY_VARIATION = 0.15


class PanelRegression(GLM):
    @classmethod
    def in_place_of(cls, estimand: Estimand) -> PanelRegression:
        if not (
            isinstance(estimand, GLM)
            and type(estimand.family) is families.Gaussian
            and isinstance(estimand.link, families.links.Identity)
        ):
            raise OptionError(
                f"Fixed effects and instruments are for the linear model, not for "
                f"{estimand.description!r}. Use cross_ppi_glm with its default family, or write "
                "C(group) in place of '| group'."
            )
        return cls(estimand.family)

    def check(self, options: Options) -> None:
        super().check(options)
        if options.refits:
            raise OptionError(
                'With fixed effects or instruments, use cov_type="jackknife" or "sandwich".'
            )

    def pose(self, design: Design, imputation: Imputation, options: Options) -> Problem:
        panel, sample = design.panel, imputation.sample
        if panel is None:  # as for "y ~ x | 0"
            return super().pose(design, imputation, options)
        if imputation.trained is not None:  # a single split leaves out its training rows
            panel = panel.with_labeled(imputation.trained.scored, len(design.labeled))
        loss, groups = self.loss(sample), list(panel.groups.values())
        rows = PanelSample.of(sample, loss, groups, panel.instruments)
        alone = WithinFit(rows, panel.layout, loss, options.cov_type)
        given = imputation, options.lam, options.cov_type, panel, np.array(design.names), alone
        if options.lam == 0:
            return PanelProblem(*given)
        leaks = panel.learner_sees_groups and not is_nested(
            max(groups, key=np.max), rows.design.get("cluster")
        )
        if leaks and design.imputed:
            finest = max(panel.groups, key=lambda name: panel.groups[name].max())
            raise OptionError(
                f"The learner sees the fixed effect {finest!r}, so a row's imputed covariate would "
                "hold the labels of its own group, which biases the variation within groups. "
                f"Take it out of the predictors, or pass cluster={finest!r}."
            )
        return DebiasedPanelProblem(
            *given, DebiasedFit(alone, panel.is_imputed, options.lam, leaks)
        )


@dataclass(frozen=True)
class PanelProblem(Problem):
    """Under lam=0: the fit to the labeled rows alone."""

    panel: Panel
    names: Array
    alone: WithinFit

    @property
    def fit(self) -> WithinFit | DebiasedFit:
        return self.alone

    def solve(self) -> Estimate:
        self._require_identified(self.alone.within, " among the labeled rows")
        if not self.alone.is_identified:
            raise DataError(
                f"The effects leave no labeled row to measure the error. {_USE_ALL_ROWS}"
            )
        return self.alone.estimate()

    def influence(self, params: Array) -> LabeledInfluence:
        return self._influence(params, self.fit.objective.observed_scores)

    def facts(self, estimate: Estimate) -> OwnFacts:
        sizes = {name: np.bincount(codes) for name, codes in self.panel.groups.items()}
        return OwnFacts(
            effects=[Effect(name, len(n), int((n == 1).sum())) for name, n in sizes.items()],
            instruments=self.panel.instrument_names,
            first_stage_f={name: float(f.effective) for name, f in self._strength.items()},
        )

    def warnings(self, estimate: Estimate) -> Iterator[CrossPPIWarning]:
        for name, f in self._strength.items():
            if f.effective < f.limit:
                yield DataWarning(
                    f"The instruments are weak for {name!r}: the effective first-stage F is "
                    f"{f.effective:.1f}, below the {f.limit} that this many instruments need. The "
                    "estimates may be biased and the intervals unreliable. Find stronger "
                    "instruments, use fewer, or regress the outcome on them instead."
                )
        if self.panel.groups:
            yield from self._warnings_of_few_labels()

    def _warnings_of_few_labels(self) -> Iterator[CrossPPIWarning]:
        if (n_free := self.alone.within.n_free) < _FEW_FREE_ROWS:
            yield SmallSampleWarning(
                f"The fixed effects leave the labeled rows about {n_free:.0f} degrees of freedom, "
                f"so the intervals are unreliable. {_USE_ALL_ROWS}"
            )

    @cached_property
    def _strength(self) -> dict[str, Strength]:
        """Over the rows that the estimate rests on; of two ways of clustering, the weaker."""
        cluster, rows = self.fit.within.rows.cluster, self.alone.rows
        found = self.fit.first_stage.strength(cluster)
        if cluster is not None and rows.units.crossed:
            crossed = self.fit.first_stage.strength(rows.design["crossed_cluster"][: len(cluster)])
            found = [Strength(*map(min, *pair)) for pair in zip(found, crossed, strict=True)]
        return dict(zip(self.names[self.panel.layout.is_endogenous].tolist(), found, strict=True))

    def _influence(self, params: Array, imputed: Callable[[Array], Array]) -> LabeledInfluence:
        objective = self.fit.objective
        sample, share = objective.sample, objective.sample.labeled.share
        theta = sample.whitened(params)[0]

        def pull(psi: Array) -> Array:
            return share[:, None] * (share @ psi - psi) @ sample.basis.T

        return LabeledInfluence(pull(objective.observed_scores(theta)), pull(imputed(theta)))

    def _require_identified(self, within: Within, where: str) -> None:
        if not within.is_unidentified.any():
            return
        effects, remedy = quoted(self.panel.groups), f" {_USE_ALL_ROWS}" * bool(where)
        if len(absorbed := self.names[within.is_absorbed]):
            raise DataError(
                f"{quoted(absorbed)} does not vary within the groups of {effects}{where}, so the "
                f"fixed effects absorb it. Drop it, or drop that effect.{remedy}"
            )
        if len(collinear := self.names[within.is_collinear]):
            among = f"Within the groups of {effects}" if effects else "Up to rounding"
            raise DataError(
                f"{among}{where}, {quoted(collinear)} follows from the other covariates. Drop one "
                f"of them.{remedy}"
            )
        raise DataError(
            f"There are too few instruments{where}: {quoted(self.panel.instrument_names)} adds too "
            "little to the exogenous covariates and the effects to tell "
            f"{quoted(self.names[self.panel.layout.is_endogenous])} apart from them. Add an "
            f"instrument that varies within groups.{remedy}"
        )


@dataclass(frozen=True)
class DebiasedPanelProblem(PanelProblem):
    debiased: DebiasedFit

    @property
    def fit(self) -> DebiasedFit:
        return self.debiased

    def solve(self) -> Estimate:
        self._require_imputed_variation()
        self._require_identified(self.fit.within, "")
        if len(unseen := self.names[self.fit.is_unseen]):
            raise DataError(
                f"No labeled row is in a group within which {quoted(unseen)} varies, so nothing "
                "can correct the predictions there. Label some of those rows."
            )
        unknown = np.full((len(self.names), len(self.names)), np.nan)
        labeled_only = Inference.of(unknown[0], unknown, None)
        if self.alone.is_identified:
            labeled_only = self.alone.estimate().labeled_only
        return replace(self.fit.estimate(), labeled_only=labeled_only)

    def naive(self) -> Estimate:
        alone, groups = self.alone, list(self.panel.groups.values())
        rows = PanelSample.of(self.imputation.trusted(), alone.loss, groups, self.panel.instruments)
        naive = replace(alone, rows=rows.trusting(), cov_type="sandwich")
        self._require_identified(naive.within, " once predictions replace the labels")
        return naive.estimate()

    def influence(self, params: Array) -> LabeledInfluence:
        return self._influence(params, self.fit.objective.correcting_scores)

    @property
    def _is_imputed(self) -> Array:
        return self.panel.is_imputed[: len(self.names)]

    def _require_imputed_variation(self) -> None:
        """Stand-ins vary even where the truth does not, so only the labels can show that."""
        is_constant = self.alone.within.is_redundant_beside(~self._is_imputed)
        if self.panel.groups and len(constant := self.names[is_constant]):
            raise DataError(
                f"Among the labeled rows, {quoted(constant)} does not vary within the groups of "
                f"{quoted(self.panel.groups)}, beyond what the other covariates explain. Either "
                "the fixed effects absorb it, or too few groups have two labels to show how it "
                "varies. Drop that effect, or label several rows of a group."
            )

    def _warnings_of_few_labels(self) -> Iterator[CrossPPIWarning]:
        if self._is_imputed.any():
            is_noisy = self._is_imputed & (self.fit.error_of_variation > _NOISY_VARIATION)
            if is_noisy.any():
                yield SmallSampleWarning(
                    f"The labels show only roughly how much {quoted(self.names[is_noisy])} varies "
                    "within groups, so the intervals are unreliable. Label more rows, several in "
                    "a group, or find better predictions."
                )
        carried = self.fit.carried
        total = carried.sum(axis=0)
        is_thin = (total < _LITTLE_CARRIED) | (total**2 < _FEW_CARRIERS * (carried**2).sum(axis=0))
        if is_thin.any():
            yield SmallSampleWarning(
                f"Few labeled rows are in the groups within which {quoted(self.names[is_thin])} "
                "varies, so its interval is unreliable. Add labeled rows there."
            )
