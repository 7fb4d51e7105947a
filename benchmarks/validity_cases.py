"""The cases of the coverage study."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, softmax
from statsmodels.genmod.families import links

import crossppi_sm as cp

from .common import keep_labels, real, resample


@dataclass(frozen=True)
class Case:
    """`source` draws fully labeled rows, or names a real data set whose own fit is the truth."""

    name: str
    n: int
    source: Callable | str
    formula: str
    term: str
    options: dict = field(default_factory=dict)
    entry: Callable = cp.cross_ppi_glm
    sampler: Callable | None = None

    @property
    def outcome(self):
        return self.formula.split()[0]

    def population(self):
        if isinstance(self.source, str):
            return real(self.source)
        return self.source(1_000_000, np.random.default_rng(2**32))

    def sample(self, rng):
        if self.sampler is not None:
            return self.sampler(self.n, rng)
        draw = partial(resample, real(self.source)) if isinstance(self.source, str) else self.source
        return keep_labels(draw(self.n + max(5 * self.n, 2_000), rng), self.outcome, self.n)


def synthetic(outcome, covariates=3):
    """Normal covariates x1, x2, ..., and predictors z1 and z2 that the regression leaves out."""
    names = [f"x{j + 1}" for j in range(covariates)] + ["z1", "z2"]

    def draw(size, rng):
        frame = pd.DataFrame(rng.normal(size=(size, len(names))), columns=names)
        return frame.assign(y=outcome(frame, rng, size))

    return draw


def signal(d):
    return d.z1 + 0.5 * np.abs(d.z2)


linear = synthetic(lambda d, rng, n: d.x1 + 0.5 * d.x2 + signal(d) + rng.normal(size=n))
useless = synthetic(lambda d, rng, n: d.x1 + 0.5 * d.x2 + rng.normal(size=n))
curved = synthetic(lambda d, rng, n: np.exp(0.7 * d.x1) + d.x1 * d.z1 + rng.normal(size=n))
uneven = synthetic(
    lambda d, rng, n: d.x1 + signal(d) + (0.5 + np.abs(d.x1)) * rng.normal(size=n), covariates=8
)
binary = synthetic(lambda d, rng, n: rng.random(n) < expit(0.8 * d.x1 + 1.5 * signal(d) - 1))
rare = synthetic(lambda d, rng, n: rng.random(n) < expit(0.5 * d.x1 + 1.2 * signal(d) - 4.8))
positive = synthetic(lambda d, rng, n: rng.gamma(2, np.exp(0.4 * d.x1 + 0.5 * signal(d))))


def counts(size, rng):
    frame = linear(size, rng).assign(years=rng.uniform(0.2, 2, size))
    return frame.assign(y=rng.poisson(frame.years * np.exp(0.3 * frame.x1 + 0.5 * signal(frame))))


def biased(size, rng):
    frame = linear(size, rng)
    return frame.assign(guess=5 - frame.x1 + 2 * frame.z1)


def spread_out(strength):
    """Heteroskedastic noise, of which the predictor z1 explains a share `strength` squared."""

    def outcome(d, rng, n):
        noise = strength * d.z1 + np.sqrt(1 - strength**2) * rng.normal(size=n)
        return 1 + d.x1 + (0.5 + 1.5 * expit(d.x1)) * noise

    return synthetic(outcome, covariates=2)


def three_classes(strength):
    def outcome(d, rng, n):
        eta = np.column_stack([0 * d.x1, 0.7 * d.x1 + strength * d.z1, strength * d.z2 - d.x2 / 2])
        return (rng.random((n, 1)) > softmax(eta, axis=1).cumsum(axis=1)).sum(axis=1)

    return synthetic(outcome, covariates=2)


def unequal_labeling(n, rng):
    """The chance of a label rises tenfold across the range of z1."""
    frame = linear(11 * n, rng)
    chance = 1 + 9 * expit(1.7 * frame.z1)
    chance *= n / len(frame) / 5.5
    return frame.assign(chance=chance, y=frame.y.where(rng.random(len(frame)) < chance))


def villages(size, rng):
    """Groups of ten, which share a part of x1, of z1 and of the noise."""
    frame, village = linear(size, rng), np.arange(size) // 10
    x, z, noise = rng.normal(size=(3, village.max() + 1))[:, village]
    return frame.assign(
        x1=frame.x1 + x, z1=frame.z1 + z, y=frame.y + x + z + noise, village=village
    )


def nhanes_sample(n, rng):
    """Redraw sampling units within strata, then a quarter of their rows, then the labels."""
    frame = real("nhanes")
    members = frame.groupby(["SDMVSTRA", "SDMVPSU"]).indices
    rows = []
    for stratum, _ in members:
        choices = [found for (h, _), found in members.items() if h == stratum]
        unit = choices[rng.integers(len(choices))]
        rows.append(rng.choice(unit, rng.binomial(len(unit), 0.25)))
    drawn = frame.iloc[np.concatenate(rows)].assign(
        SDMVPSU=np.repeat(np.arange(len(rows)), [len(unit) for unit in rows])
    )
    return keep_labels(drawn.iloc[rng.permutation(len(drawn))], "BPSysAve", n)


THREE, EIGHT = "y ~ x1 + x2 + x3", "y ~ " + " + ".join(f"x{j}" for j in range(1, 9))
SURVEY = {"weights": "WTMEC2YR", "strata": "SDMVSTRA", "cluster": "SDMVPSU"}
PREDICTIONS = {"good": (0.85, 2.0), "useless": (0.0, 0.0)}

CASES = [
    *(Case("linear", n, linear, THREE, "x1") for n in (50, 100, 300, 2_000)),
    Case("linear, 9 coefficients, heteroskedastic", 100, uneven, EIGHT, "x1"),
    Case("wrong model: a line through a curve", 300, curved, THREE, "x1"),
    Case("useless predictors", 300, useless, THREE, "x1"),
    Case("badly biased ready-made predictions", 300, biased, THREE, "x1", {"predictions": "guess"}),
    Case("logit", 300, binary, THREE, "x1", {"family": cp.Binomial()}),
    Case("probit, a wrong link", 300, binary, THREE, "x1", {"family": cp.Binomial(links.Probit())}),
    Case(
        "Poisson with exposure",
        300,
        counts,
        THREE,
        "x1",
        {"family": cp.Poisson(), "exposure": "years"},
    ),
    Case("Gamma, log link", 300, positive, THREE, "x1", {"family": cp.Gamma(links.Log())}),
    Case("3% outcome, its rate", 500, rare, "y", "y", entry=cp.cross_ppi_mean),
    Case("3% outcome, logit", 1_000, rare, "y ~ x1", "x1", {"family": cp.Binomial()}),
    *(
        Case("diamond price on carat", n, "ggplot2/diamonds", "price ~ carat", "carat")
        for n in (100, 300)
    ),
    Case("ACS income on age", 300, "acs", "PINCP ~ AGEP + SEX", "AGEP"),
    Case(
        "unequal labeling",
        500,
        linear,
        THREE,
        "Intercept",
        {"label_prob": "chance"},
        sampler=unequal_labeling,
    ),
    Case("50 labeled clusters", 500, villages, THREE, "x1", {"cluster": "village"}),
    Case(
        "NHANES blood pressure on age",
        500,
        "nhanes",
        "BPSysAve ~ Age + Gender",
        "Age",
        SURVEY,
        sampler=nhanes_sample,
    ),
    Case("median", 500, positive, "y", "q0.5", entry=cp.cross_ppi_quantile),
    *(
        Case(
            f"quantile regression, q = {q}, {name} predictors",
            500,
            spread_out(strength),
            "y ~ x1 + x2",
            "x1",
            {"q": q},
            cp.cross_ppi_quantreg,
        )
        for name, (strength, _) in PREDICTIONS.items()
        for q in (0.25, 0.5, 0.9)
    ),
    *(
        Case(
            f"three classes, {name} predictors",
            500,
            three_classes(strength),
            "y ~ x1 + x2",
            "1_x1",
            entry=cp.cross_ppi_mnlogit,
        )
        for name, (_, strength) in PREDICTIONS.items()
    ),
]
