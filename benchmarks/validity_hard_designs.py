"""Designs in which plain intervals and tests fail: how often ours are wrong, at a nominal 5%.

Unless a design says otherwise, y = z + noise, and z is given as `predictions`. Each trial returns
whether each of its intervals or tests was wrong, and whether the fit gave a warning.
"""

import argparse
import re
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

import crossppi_sm as cp
from crossppi_sm.results.results import record_of

from .common import keep_labels, repeat, table_header, table_row


def fitted(entry, formula, frame, **options):
    return entry(formula, frame, **{"predictions": "z", "n_jobs": 1} | options)


def outcome(res, **wrong):
    return {**wrong, "warned": bool(record_of(res).warnings)}


def misses(res, term, truth):
    low, high = res.conf_int().loc[term]
    return not low <= truth <= high


def classified(rng, prevalence, n, missed=0.01, size=5_000):
    """A confident classifier whose only errors are missed positives, `missed` of all rows."""
    y = rng.random(size) < prevalence
    called = y & (rng.random(size) > missed / np.mean(prevalence))
    z = np.abs(called - rng.uniform(0, 0.02, size))
    return keep_labels(pd.DataFrame({"y": y.astype(float), "z": z}), "y", n)


def classifier_rate(rng, n=100, missed=0.01):
    res = fitted(cp.cross_ppi_mean, "y", classified(rng, 0.3, n, missed))
    return outcome(res, interval=misses(res, "y", 0.3), score=res.score_test([0.3]).pvalue < 0.05)


def classifier_logit(rng):
    x = rng.normal(size=5_000)
    frame = classified(rng, expit(x - 1), 100).assign(x=x)
    res = fitted(cp.cross_ppi_glm, "y ~ x", frame, family=cp.Binomial())
    return outcome(
        res,
        intercept=misses(res, "Intercept", -1),
        slope=misses(res, "x", 1),
        score=res.score_test([-1, 1]).pvalue < 0.05,
    )


def classifier_by_group(rng):
    frame = classified(rng, 0.3, 400, size=10_000).assign(g=rng.choice(list("abcd"), 10_000))
    res = fitted(cp.cross_ppi_mean, "y", frame, by="g")
    return outcome(res, interval=misses(res, res.params.index[0], 0.3))


def classifier_of_three_classes(rng):
    y = rng.choice(3, 5_000, p=[0.3, 0.3, 0.4])
    called = np.where((y == 1) & (rng.random(5_000) < 0.01 / 0.3), 0, y)
    frame = keep_labels(pd.DataFrame({"y": y, "z": called}), "y", 100)
    res = fitted(cp.cross_ppi_mnlogit, "y ~ 1", frame)
    return outcome(res, interval=res.t_test([1, 0]).pvalue < 0.05)


def classifier_of_ratings(rng):
    """Ratings from 1 to 5, of which 1% of the rows are a 5 that is taken for a 2."""
    y = rng.integers(1, 6, 5_000)
    called = np.where((y == 5) & (rng.random(5_000) < 0.05), 2, y)
    frame = keep_labels(pd.DataFrame({"y": y, "z": called}), "y", 100)
    mean = fitted(cp.cross_ppi_mean, "y", frame)
    counts = fitted(cp.cross_ppi_glm, "y ~ 1", frame, family=cp.Poisson())
    return outcome(mean, mean=misses(mean, "y", 3), Poisson=misses(counts, "Intercept", np.log(3)))


def classifier_of_a_covariate(rng):
    frame = classified(rng, 0.3, 5_000).rename(columns={"y": "d"})
    frame = keep_labels(frame.assign(y=3 * frame.d + rng.normal(size=5_000)), "d", 100)
    res = fitted(cp.cross_ppi_glm, "y ~ d", frame, predictions={"d": "z"})
    return outcome(res, intercept=misses(res, "Intercept", 0), slope=misses(res, "d", 3))


def reader_of_a_covariate(rng):
    """A number that is read almost exactly, except that 1% are far off."""
    x, blur, wild, noise = rng.normal(size=(4, 3_000))
    z = np.where(rng.random(3_000) < 0.01, 3 * wild, x + 0.02 * blur)
    frame = keep_labels(pd.DataFrame({"y": 2 * x + 0.5 * noise, "x": x, "z": z}), "x", 150)
    res = fitted(cp.cross_ppi_glm, "y ~ x", frame, predictions={"x": "z"}, folds=2)
    return outcome(res, slope=misses(res, "x", 2))


def reader_of_amounts(rng):
    """Amounts that are read exactly, except that 1% are missed and taken for 0."""
    y = rng.gamma(2, size=5_000)
    frame = pd.DataFrame({"y": y, "z": y * (rng.random(5_000) > 0.01)})
    res = fitted(cp.cross_ppi_mean, "y", keep_labels(frame, "y", 100))
    return outcome(res, interval=misses(res, "y", 2))


def stratified_by_prediction(rng, prevalence=0.03, **options):
    """Sensitivity 0.7 and 1% false positives, with 150 labels in each predicted class."""
    y = rng.random(10_000) < prevalence
    frame = pd.DataFrame({"y": 1.0 * y, "z": 1.0 * (rng.random(10_000) < np.where(y, 0.7, 0.01))})
    classes = frame.groupby("z")["z"]
    frame = frame.assign(
        y=frame.y.where(classes.cumcount() < 150), p=150 / classes.transform("size")
    )
    res = fitted(cp.cross_ppi_mean, "y", frame, **{"label_prob": "p"} | options)
    return outcome(res, interval=misses(res, "y", prevalence))


def rounded_amounts(rng, **options):
    """Amounts that are read to the nearest unit, except that 1.5% are taken for 0."""
    y = np.exp(4 + 0.5 * rng.normal(size=20_000))
    frame = pd.DataFrame({"y": y, "z": y.round() * (rng.random(20_000) > 0.015)})
    res = fitted(cp.cross_ppi_mean, "y", keep_labels(frame, "y", 100), **options)
    return outcome(res, interval=misses(res, "y", np.exp(4.125)))


def amounts_far_from_zero(rng):
    """The same for amounts near 100, of which a 0 is ten standard deviations away."""
    y = 100 + 10 * rng.normal(size=5_000)
    frame = pd.DataFrame({"y": y, "z": y.round() * (rng.random(5_000) > 0.015)})
    res = fitted(cp.cross_ppi_mean, "y", keep_labels(frame, "y", 100))
    return outcome(res, interval=misses(res, "y", 100))


def errors_by_cluster(rng):
    """40 of 2,000 clusters of ten are labeled. The classifier says no throughout 4% of them."""
    c, y = np.arange(20_000) // 10, rng.random(20_000) < 0.4
    z = (y ^ (rng.random(20_000) < 0.01)) & (rng.random(2_000) > 0.04)[c]
    frame = keep_labels(pd.DataFrame({"y": 1.0 * y, "z": 1.0 * z, "c": c}), "y", 400)
    res = fitted(cp.cross_ppi_mean, "y", frame, cluster="c")
    return outcome(res, interval=misses(res, "y", 0.4))


def amounts_missed_by_cluster(rng):
    """The same for amounts that are read to the nearest unit, or taken for 0 throughout."""
    c, y = np.arange(10_000) // 10, np.exp(4 + 0.5 * rng.normal(size=10_000))
    frame = pd.DataFrame({"y": y, "z": y.round() * (rng.random(1_000) > 0.04)[c], "c": c})
    res = fitted(cp.cross_ppi_mean, "y", keep_labels(frame, "y", 400), cluster="c")
    return outcome(res, interval=misses(res, "y", np.exp(4.125)))


def errors_in_large_clusters(rng):
    """100 of 800 clusters of 30 are labeled, and four covariates belong to the cluster.

    The classifier says no throughout 4% of the treated clusters, and errs on 5% of other rows.
    """
    c, y = np.arange(24_000) // 30, rng.random(24_000) < 0.4
    z = (y ^ (rng.random(24_000) < 0.05)) & (rng.random(800) > 0.04 * (np.arange(800) % 2))[c]
    frame = pd.DataFrame(rng.normal(size=(800, 3))[c]).add_prefix("x")
    frame = keep_labels(frame.assign(y=1.0 * y, z=1.0 * z, c=c, treated=c % 2), "y", 3_000)
    res = fitted(cp.cross_ppi_glm, "y ~ treated + x0 + x1 + x2", frame, cluster="c")
    return outcome(res, interval=misses(res, "treated", 0))


def clusters_that_go_unnoticed(rng, size=10):
    """40 of 1,000 clusters are labeled. In 5% every label is yes, but no prediction shows it."""
    c, y = np.arange(1_000 * size) // size, rng.random(1_000 * size) < 0.4
    z = y ^ (rng.random(len(y)) < 0.05)
    frame = pd.DataFrame({"y": 1.0 * (y | (rng.random(1_000) < 0.05)[c]), "z": 1.0 * z, "c": c})
    res = fitted(cp.cross_ppi_mean, "y", keep_labels(frame, "y", 40 * size), cluster="c")
    return outcome(res, interval=misses(res, "y", 0.43))


class Remembering:
    """Knows the label of every text that it has met, and nothing of the others."""

    def fit(self, x, y):
        self.known = pd.Series(y).groupby(x["text"].to_numpy()).mean()
        return self

    def predict(self, x):
        return x["text"].map(self.known).fillna(0).to_numpy(float)


def texts_that_repeat(rng):
    """300 labels among 6,000 rows, which are drawn from 300 texts."""
    values, drawn = rng.normal(size=300), rng.integers(300, size=6_000)
    texts = np.array([f"this is the text that has number {i}" for i in range(300)])
    frame = keep_labels(pd.DataFrame({"y": values[drawn], "text": texts[drawn]}), "y", 300)
    options = {"predictions": None, "predictors": ["text"], "learner": Remembering()}
    res = fitted(cp.cross_ppi_mean, "y", frame, **options)
    return outcome(res, interval=misses(res, "y", values.mean()))


def clean_group_beside_a_noisy_one(rng):
    """200 labels in each. The classifier misses 1% of the rows in one, and 12% in the other."""
    g, y = np.arange(40_000) % 2, rng.random(40_000) < 0.3
    z = y & (rng.random(40_000) > np.array([0.01, 0.12])[g] / 0.3)
    frame = keep_labels(pd.DataFrame({"y": 1.0 * y, "z": 1.0 * z, "g": g}), "y", 400)
    res = fitted(cp.cross_ppi_mean, "y", frame, by="g")
    return outcome(res, interval=misses(res, "g[0]", 0.3))


def domain_of_a_survey(rng):
    """15 strata of 3 clusters of 30 rows. A third of the clusters, at random, have weight 0."""
    c = np.arange(1_350) % 45
    z, noise = rng.normal(size=(2, 1_350))
    frame = pd.DataFrame({"y": c // 3 + z + noise, "z": c // 3 + z, "c": c, "s": c // 3})
    frame = keep_labels(frame.assign(w=1.0 * (rng.random(45) > 1 / 3)[c]), "y", 450)
    res = fitted(cp.cross_ppi_mean, "y", frame, weights="w", cluster="c", strata="s")
    return outcome(res, interval=misses(res, "y", 7))


def clustered(rng, n_clusters, n_covariates=0, size=40, labels=10):
    """Clusters that share an effect and a part of each covariate, with some labels in each."""
    cluster = np.arange(n_clusters * size) % n_clusters
    shared = rng.normal(size=(n_clusters, n_covariates + 1))[cluster]
    x = shared[:, 1:] + rng.normal(size=(len(cluster), n_covariates))
    z, noise = rng.normal(size=(2, len(cluster)))
    frame = pd.DataFrame(x).add_prefix("x").assign(z=z, y=z + shared[:, 0] + noise, c=cluster)
    return keep_labels(frame, "y", n_clusters * labels)


def joint_tests(rng, n_clusters, restrictions=10, paired=False, **shape):
    frame = clustered(rng, n_clusters, restrictions, **shape).assign(pair=lambda d: d.c // 2)
    formula = "y ~ " + " + ".join(f"x{j}" for j in range(restrictions))
    options = {"cluster": "c", "strata": "pair" if paired else None}
    res, truth = fitted(cp.cross_ppi_glm, formula, frame, **options), np.zeros(restrictions + 1)
    return outcome(
        res,
        Wald=res.wald_test(np.eye(restrictions + 1)[1:]).pvalue < 0.05,
        ellipsoid=truth not in res.conf_set(),
        score=res.score_test(truth).pvalue < 0.05,
        interval=misses(res, "x0", 0),
    )


def treated_clusters(rng, treated):
    frame = clustered(rng, 40).assign(treated=lambda d: (d.c < treated).astype(int))
    res = fitted(cp.cross_ppi_glm, "y ~ treated", frame, cluster="c")
    return outcome(res, interval=misses(res, "treated", 0))


def group_of_few_clusters(rng, clusters):
    frame = clustered(rng, 40).assign(g=lambda d: np.where(d.c < clusters, "few", "many"))
    res = fitted(cp.cross_ppi_mean, "y", frame, by="g", cluster="c")
    return outcome(res, interval=misses(res, res.params.index[0], 0))


def median_of_counts(rng, cluster=None):
    """54% of the counts are 0, so the median is 0, and a sample's is often 1."""
    c = np.arange(3_000) % 60
    shared = 0.3 * rng.normal(size=60)[c] if cluster else 0.3 * rng.normal(size=3_000)
    z, noise = np.sqrt(0.91 / 2) * rng.normal(size=(2, 3_000))
    y = stats.poisson.ppf(stats.norm.cdf(shared + z + noise), -np.log(0.54))
    frame = keep_labels(pd.DataFrame({"y": y, "z": z, "c": c}), "y", 300)
    res = fitted(cp.cross_ppi_quantile, "y", frame, cluster=cluster)
    return outcome(
        res,
        interval=misses(res, "q0.5", 0),
        pvalues=res.pvalues.iloc[0] < 0.05,
        t_test=res.t_test("q0.5 = 0").pvalue < 0.05,
        score=res.score_test([0]).pvalue < 0.05,
    )


def ten_groups(rng, labels=60):
    """The predictions are good, except that in group 0 they are unrelated to the outcome."""
    g, (z, noise, other) = np.arange(6_000) % 10, rng.normal(size=(3, 6_000))
    frame = pd.DataFrame({"g": g, "y": z + 0.3 * noise, "z": np.where(g == 0, other, z)})
    return keep_labels(frame, "y", 10 * labels)


def badly_predicted_group(rng, labels=60):
    res = fitted(cp.cross_ppi_mean, "y", ten_groups(rng, labels), by="g")
    bad, good = res.params.index[:2]
    widths = res.compare()["width"].unstack()
    widest = (widths["cross-prediction"] / widths["labeled-only"]).max()
    return outcome(res, bad=misses(res, bad, 0), good=misses(res, good, 0), wider=widest > 1.05)


def rare_in_a_group(rng):
    """A proportion of 5%, with 60 labels in each of four groups."""
    z = expit(1.5 * rng.normal(size=4_000) + logit(0.05) - 0.89)
    z *= 0.05 / z.mean()
    frame = pd.DataFrame({"y": rng.random(4_000) < z, "z": z, "g": np.arange(4_000) % 4})
    res = fitted(cp.cross_ppi_mean, "y", keep_labels(frame.astype({"y": float}), "y", 240), by="g")
    negative = res.conf_int()[0].min() < 0
    return outcome(res, interval=misses(res, res.params.index[0], 0.05), negative=negative)


DESIGNS = {
    "a classifier that misses 1%, 100 labels": classifier_rate,
    "a classifier that misses 1%, 300 labels": partial(classifier_rate, n=300),
    "a classifier that misses 3%, 100 labels": partial(classifier_rate, missed=0.03),
    "a classifier that misses 3%, 300 labels": partial(classifier_rate, n=300, missed=0.03),
    "a classifier that misses 1%, logit": classifier_logit,
    "a classifier that misses 1%, four groups": classifier_by_group,
    "a classifier that misses 1%, three classes": classifier_of_three_classes,
    "a classifier that misses 1%, ratings": classifier_of_ratings,
    "a classifier that misses 1%, of a covariate": classifier_of_a_covariate,
    "a covariate of which 1% is far off": reader_of_a_covariate,
    "amounts of which 1% are missed": reader_of_amounts,
    "amounts that are rounded, 1.5% missed": rounded_amounts,
    "amounts that are rounded, through the default learner": partial(
        rounded_amounts, predictions=None
    ),
    "amounts near 100, 1.5% taken for 0": amounts_far_from_zero,
    "labels stratified by predicted class": stratified_by_prediction,
    "labels stratified by predicted class, with strata": partial(
        stratified_by_prediction, strata="z"
    ),
    "labels stratified by predicted class, estimated probabilities": partial(
        stratified_by_prediction, label_prob="~ z"
    ),
    "errors that come by cluster": errors_by_cluster,
    "amounts that are missed by cluster": amounts_missed_by_cluster,
    "errors that come by cluster of 30, a slope": errors_in_large_clusters,
    "clusters of 10 that go unnoticed": clusters_that_go_unnoticed,
    "clusters of 30 that go unnoticed": partial(clusters_that_go_unnoticed, size=30),
    "texts that repeat, and a learner that remembers them": texts_that_repeat,
    "a clean group beside a noisy one": clean_group_beside_a_noisy_one,
    "a domain of a survey": domain_of_a_survey,
    "10 restrictions, 25 clusters": partial(joint_tests, n_clusters=25),
    "10 restrictions, 50 clusters": partial(joint_tests, n_clusters=50),
    "10 restrictions, 15 strata of 2 clusters": partial(joint_tests, n_clusters=30, paired=True),
    "30 restrictions, 100 clusters": partial(joint_tests, n_clusters=100, restrictions=30),
    **{f"{k} of 40 clusters treated": partial(treated_clusters, treated=k) for k in (1, 2, 5)},
    **{
        f"a group of {k} of 40 clusters": partial(group_of_few_clusters, clusters=k)
        for k in (1, 2, 5)
    },
    "counts whose median is 0": median_of_counts,
    "counts whose median is 0, 60 clusters": partial(median_of_counts, cluster="c"),
    "ten groups, one badly predicted": badly_predicted_group,
    "ten groups, one badly predicted, 15 labels each": partial(badly_predicted_group, labels=15),
    "a proportion of 5%, 60 labels a group": rare_in_a_group,
}


def measure(name, trials, jobs=1):
    """A row for each trial, and a column for each thing that can be wrong, and for `warned`."""
    design = DESIGNS[name]
    rows = repeat(lambda seed: design(np.random.default_rng(seed)), trials, jobs)
    return pd.DataFrame(rows).astype(bool)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1_000)
    parser.add_argument("--only", default="", help="a regular expression for the designs' names")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    table_header("design", "wrong", "warned", "wrong with no warning")
    for name in filter(re.compile(args.only).search, DESIGNS):
        wrong = measure(name, args.trials, args.jobs)
        warned = wrong.pop("warned")
        shares = ", ".join(f"{what} {share:.3f}" for what, share in wrong.mean().items())
        silent = wrong.mul(~warned, axis=0).mean().max()
        table_row(name, shares, f"{warned.mean():.3f}", f"{silent:.3f}")


if __name__ == "__main__":
    main()
