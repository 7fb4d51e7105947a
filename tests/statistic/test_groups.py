"""Functions that work within groups, or average over them."""

import numpy as np
import pandas as pd
import pytest

from crossppi_sm.results.results import record_of

from .cases import fit

pytestmark = pytest.mark.filterwarnings("ignore::crossppi_sm.CrossPPIWarning")

THINNED, LACKING = "all rows are thinned to as few", "however small it is"


def warnings_of(statistic, frame, shown, **options):
    res = fit(statistic, frame.assign(y=frame["y"].where(shown)), n_boot=20, **options)
    return " ".join(record_of(res).warnings)


def group_mean(d, name):
    group = d["g"].to_numpy()
    return np.bincount(group, d[name])[group] / np.bincount(group)[group]


def grouped():
    """400 groups of 8. `r` follows the group's mean label, and `y` its mean of `x`."""
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"g": np.arange(3200) // 8, "x": rng.normal(size=3200)})
    d["y"] = 2 * group_mean(d, "x") + rng.normal(size=3200)
    d["r"] = 5 * group_mean(d, "y") + rng.normal(size=3200)
    return d.assign(f=d["y"] + rng.normal(size=3200)), rng.random(3200) < 0.2


WITHIN = {
    "any passes": lambda d: (group_mean(d.assign(y=d["y"] > 0), "y") > 0).mean(),
    "mean label": lambda d: np.polyfit(group_mean(d, "y"), d["r"], 1)[0],
    "mean of an observed column": lambda d: np.polyfit(group_mean(d, "x"), d["y"], 1)[0],
    "range": lambda d: (d.groupby("g")["y"].max() - d.groupby("g")["y"].min()).mean(),
}


@pytest.mark.parametrize("options", [{"cluster": "g"}, {}, {"cluster": "g", "lam": 0}], ids=str)
@pytest.mark.parametrize("name", WITHIN)
def test_scattered_labels_thin_the_groups(name, options):
    assert THINNED in warnings_of(WITHIN[name], *grouped(), **options)


@pytest.mark.parametrize("name", WITHIN)
def test_groups_that_are_labeled_whole_are_sound(name):
    frame, _ = grouped()
    assert not warnings_of(WITHIN[name], frame, frame["g"] < 80, cluster="g")


@pytest.mark.parametrize(
    "statistic",
    [
        lambda d: d["y"].corr(d["x"]),
        lambda d: d.groupby("g")["y"].mean().mean(),
        lambda d: np.polyfit(d["x"] - group_mean(d, "x"), d["y"], 1)[0],
    ],
    ids=["row by row", "mean of means", "fixed effects"],
)
def test_what_thinning_does_not_bias_is_left_alone(statistic):
    assert not warnings_of(statistic, *grouped(), cluster="g")


def languages():
    """The system fails in two small languages, which the judge does not notice."""
    rng = np.random.default_rng(0)
    g = rng.permutation(np.repeat(list("abcdefgh"), [400] * 6 + [6, 6]))
    y = rng.random(len(g)) < np.where(g < "g", 0.87, 0.2)
    f = (y ^ (rng.random(len(g)) < 0.1)) | (g >= "g")
    return pd.DataFrame({"g": g, "y": 1.0 * y, "f": 1.0 * f}), (rng.random(len(g)) < 0.15) & (
        g < "g"
    )


@pytest.mark.parametrize("lam", ["auto", 0])
@pytest.mark.parametrize("over", ["mean", "min"])
def test_groups_without_a_label_are_named(over, lam):
    found = warnings_of(lambda d: d.groupby("g")["y"].mean().agg(over), *languages(), lam=lam)
    assert LACKING in found
    assert "'g', 'h' of 'g'" in found


@pytest.mark.parametrize("append", [False, True])
def test_the_groups_may_be_in_the_index(append):
    frame, shown = languages()
    frame = frame.rename_axis("row").set_index("g", append=append)
    assert "'g', 'h' of 'g'" in warnings_of(lambda d: d.groupby("g").y.mean().mean(), frame, shown)


def test_a_large_group_that_the_labeling_left_out_is_named():
    frame, shown = languages()
    large = frame["g"] < "g"
    shown = (shown & (frame["g"] != "a"))[large]
    assert "'a' of 'g'" in warnings_of(
        lambda d: d.groupby("g")["y"].mean().mean(), frame[large], shown
    )


def test_a_covariate_with_values_that_the_labels_lack_is_no_group():
    frame, shown = grouped()
    frame["x"] = np.exp(1 + frame["x"]).round()
    assert not warnings_of(lambda d: np.polyfit(d["x"], d["y"], 1), frame, shown)


def test_groups_without_a_label_are_harmless_if_they_count_by_their_size():
    def pooled(d):
        return d.groupby("g")["y"].sum().sum() / len(d)

    assert not warnings_of(pooled, *languages())


def test_classes_that_only_the_system_shows_are_named():
    rng = np.random.default_rng(0)
    y = rng.permutation(np.repeat(np.arange(6.0), [600] * 4 + [8, 8]))
    system = np.where(rng.random(len(y)) < 0.2, rng.integers(6, size=len(y)), y)
    frame = pd.DataFrame({"y": y, "system": system, "f": system})
    shown = (rng.random(len(y)) < 0.15) & (y < 4)
    balanced = warnings_of(
        lambda d: (d["y"] == d["system"]).groupby(d["y"]).mean().mean(), frame, shown
    )
    assert "4.0, 5.0 of 'system'" in balanced
    assert LACKING not in warnings_of(lambda d: (d["y"] == d["system"]).mean(), frame, shown)
