"""Fixed effects and instruments with predictions. The target is the fit on all rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._typing import Array
from ...options import Lambda
from ..estimator import Estimate, MEstimator
from .blend import share_of_pairs
from .collinearity import is_redundant, triangle_of
from .corrections import Corrections, LabeledProducts
from .first_stage import FirstStage
from .products import Products
from .swept_objective import Debiased, Equation, Regression, SweptObjective
from .within import Within
from .within_fit import WithinFit

_MOST_PAIRS = 0.999  # the rows keep a say, in any direction that no pair spans
_NOTHING_SEEN = 3e-5  # of a covariate's spread over all the rows


@dataclass(frozen=True)
class DebiasedFit:
    """Solves  z'M(x theta - y) = 0,  with `Corrections` for the sums that need labels.

    At c = 0 the labeled rows estimate those sums, and at c = 1 only the stand-ins' errors in them.
    Each estimate is the blend of rows and pairs with the least variance, so no choice moves the
    target. A fixed `lam` leaves the stand-ins as they are, and takes their errors by rows.

    `is_imputed` marks columns. If `leaks_within_groups`, a row's stand-in may hold its mates'
    labels, and then so would the errors of a pair.
    """

    alone: WithinFit
    is_imputed: Array
    lam: Lambda
    leaks_within_groups: bool

    def estimate(self) -> Estimate:
        sample = self.objective.sample
        lam = sample.labeling.lam(sample, self.lam)
        return MEstimator(self.objective, self.alone.cov_type).estimate(lam)

    @cached_property
    def corrections(self) -> Corrections:
        alone, everyone, labeled = self.alone, self.alone.rows.everyone(), self.alone.rows.labeled
        if self._is_tuned and everyone.groups:  # any effect absorbs a constant error
            shift = labeled.share @ (labeled.values - everyone.values[: len(labeled.share)])
            everyone.values[:, self.is_imputed] += shift[self.is_imputed]
        finite = 1 - np.square(alone.rows.units.finite_correction)
        return Corrections.of(
            everyone, labeled, alone.layout, self.is_imputed, finite, alone.cov_type
        )

    @property
    def within(self) -> Within:
        return self.corrections.everyone

    @cached_property
    def first_stage(self) -> FirstStage:
        return FirstStage.of(self.within, [self.corrections.stand_ins, self._for_errors.errors])

    @property
    def is_unseen(self) -> Array:
        """Covariates of which the sweep over all rows leaves nothing new in the labeled ones."""
        within, share = self.within, self.alone.rows.labeled.share
        labeled = triangle_of(self.corrections.by_rows.design(within.to_z), share)
        spread = np.linalg.norm(within.triangle @ within.to_z, axis=0)
        return is_redundant(labeled, _NOTHING_SEEN * spread)

    @cached_property
    def carried(self) -> Array:
        """Each labeled row's share of the variation that all rows have, for each coefficient."""
        pulls = self._inverse_hessian.T @ self.within.basis.T
        design = self.corrections.by_rows.design(self._regression.z @ pulls)
        everywhere = np.diag(self.within.basis @ pulls)
        return self.alone.rows.labeled.share[:, None] * design**2 / everywhere

    @cached_property
    def error_of_variation(self) -> Array:
        """The relative standard error, from the labeling, of each coefficient's denominator."""
        (z, x, _), basis, inverse = self._regression, self.within.basis, self._inverse_hessian
        errors, rows = self._for_errors.errors, self.alone.rows
        pulls = zip((z @ (basis @ inverse).T).T, (x @ inverse @ basis.T).T, strict=True)
        scores = np.hstack([errors.deviations(left[:, None], right) for left, right in pulls])
        by_unit = rows.units.labeling_errors(rows.labeled.share, scores)
        return np.linalg.norm(by_unit, axis=0) / np.diag(basis @ inverse @ basis.T)

    @cached_property
    def objective(self) -> SweptObjective:
        within, regression, rows = self.within, self._regression, self.alone.rows
        observed, labeled = Equation(self._for_labels.observed, regression), self._for_errors
        z = regression.z @ np.linalg.inv(self._jacobian(labeled.stand_ins + labeled.errors)).T
        others = within.swept, regression.z @ self._inverse_hessian.T
        sample = rows.with_design(labeled.design(z), others, within.basis)
        mistaken = partial(self._mistaken_scores, labeled.design, regression._replace(z=z))
        loss = self.alone.loss
        return SweptObjective(sample, loss, loss, observed, self._debiased(labeled), mistaken)

    def _debiased(self, labeled: LabeledProducts) -> Debiased:
        """The solution at c = 1.

        A tuned fit is a ratio estimate: it scales the errors up by as much as the labeled rows
        fall short of all rows in z'Mx. So the rows make up for any direction that the pairs miss.
        """
        z, _, y = regression = self._regression
        everyone = self.corrections.stand_ins
        of_all, of_labeled, of_errors = map(
            self._jacobian, (everyone, labeled.stand_ins, labeled.errors)
        )
        to_slopes = np.linalg.inv(of_labeled + of_errors) * self._is_tuned
        ratio = np.eye(len(of_all)) + (of_all - of_labeled) @ to_slopes
        bread = np.linalg.inv(of_all + ratio @ of_errors)
        root = bread @ (everyone.total(z, y) + ratio @ labeled.errors.total(z, y))
        # The part of the errors that is linear in x is known over all rows.
        slopes = to_slopes @ labeled.errors.total(z, regression.residual(root))
        return Debiased(
            root,
            everyone.deviations_of(z @ bread.T, regression.residual(root + slopes)),
            _error_scores(regression, root, slopes, labeled) @ (bread @ ratio).T,
        )

    @cached_property
    def _for_labels(self) -> LabeledProducts:
        """The blend at c = 0. Its pilot is by pairs, as large effects can make the rows wild."""
        regression = self._pilot_regression
        residual = regression.residual(Equation(self._blend(1).observed, regression).root)
        return self._best_blend(lambda part: part.observed.deviations(regression.z, residual))

    @cached_property
    def _for_errors(self) -> LabeledProducts:
        """The blend at c = 1."""
        if self.leaks_within_groups or not self._is_tuned:
            return self.corrections.by_rows
        pilot, regression = self._for_labels, self._pilot_regression
        equation = Equation(pilot.observed, regression)
        slopes = pilot.errors.total(equation.scaled_z, regression.residual(equation.root))
        return self._best_blend(partial(_error_scores, regression, equation.root, slopes))

    def _best_blend(self, scores_of: Callable[[LabeledProducts], Array]) -> LabeledProducts:
        units, share = self.alone.rows.units, self.alone.rows.labeled.share
        rows, pairs = (
            units.labeling_errors(share, scores_of(part))
            for part in (self.corrections.by_rows, self.corrections.by_pairs)
        )
        return self._blend(share_of_pairs(rows, pairs, self.alone.within.n_free))

    def _blend(self, share: float) -> LabeledProducts:
        share = min(share, _MOST_PAIRS) if self.alone.within.n_free >= 1 else 0.0
        return self.corrections.by_rows.blended(self.corrections.by_pairs, share)

    def _mistaken_scores(
        self, design: Callable[[Array], Array], regression: Regression, theta: Array
    ) -> Iterator[tuple[Array, Array]]:
        z, residual = design(regression.z), design(regression.residual(theta)[:, None])[:, 0]
        for change, share in self.alone.rows.mistakes():
            in_z, in_residual = change @ regression.z, change @ regression.residual(theta)
            own_residual = residual + self.corrections.kept * in_residual
            yield z * in_residual[:, None] + in_z * own_residual[:, None], share

    def _jacobian(self, products: Products) -> Array:
        return products.total(self._regression.z, self._regression.x)

    @cached_property
    def _inverse_hessian(self) -> Array:
        return np.linalg.inv(np.sum([self._jacobian(p) for p in self.first_stage.parts], axis=0))

    @cached_property
    def _regression(self) -> Regression:
        return self.first_stage.regression(self.within.basis)

    @property
    def _pilot_regression(self) -> Regression:
        """The first stage needs the blends, and any instruments serve to choose those."""
        within, layout = self.within, self.alone.layout
        z, x = within.to_z @ within.basis, layout.covariates @ within.basis
        return Regression(z, x, layout.outcome)

    @property
    def _is_tuned(self) -> bool:
        return self.lam == "auto"


def _error_scores(
    regression: Regression, root: Array, slopes: Array, labeled: LabeledProducts
) -> Array:
    errors = labeled.errors.deviations(regression.z, regression.residual(root))
    return errors - labeled.stand_ins.deviations(regression.z, regression.x @ slopes)
