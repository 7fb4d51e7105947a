"""The experiments of Zrnic and Candès (2024), beside the figures that they print."""

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.ensemble import HistGradientBoostingClassifier
from xgboost import XGBRegressor

import crossppi_sm as cp

from .common import paper_mean, parse_studies, table_header, table_row

# The authors' notebook takes 500 rounds at a rate of 0.1; this costs a tenth as much.
XGBOOST = XGBRegressor(max_depth=7, learning_rate=0.2, n_estimators=50, n_jobs=1)
METHODS = ["paper", "classical", "ppi"]
# Standard deviations of the lower and upper endpoints, for each of METHODS in turn.
PRINTED = {
    ("mean", 0): (0.2694, 0.2696, 0.2124, 0.2085, 0.3844, 0.3997),
    ("mean", 0.5): (0.1769, 0.1897, 0.1908, 0.1885, 0.2751, 0.2684),
    ("mean", 1): (0.0591, 0.0613, 0.2136, 0.2102, 0.1045, 0.1061),
    ("quantile", 0): (0.4102, 0.3509, 0.2302, 0.3024, 0.5424, 0.4614),
    ("quantile", 0.5): (0.3253, 0.3242, 0.2569, 0.3305, 0.4141, 0.4368),
    ("quantile", 1): (0.1345, 0.1545, 0.2615, 0.2806, 0.2151, 0.3280),
    ("regression", 0): (0.2801, 0.2969, 0.2091, 0.2098, 0.4104, 0.4870),
    ("regression", 0.5): (0.1875, 0.2250, 0.2271, 0.2262, 0.2602, 0.3326),
    ("regression", 1): (0.1102, 0.1472, 0.1800, 0.1809, 0.1522, 0.2530),
    "deforestation": (0.0158, 0.0182, 0.0195, 0.0232, 0.0200, 0.0240),
    "acs": (11.2781, 12.2367, 14.5346, 15.6106, 13.1378, 13.8733),
}


def paper_regression(r_squared):
    def draw(size, rng):
        x = rng.normal(size=(size, 3))
        y = x @ [1, 1, 2 * np.sqrt(r_squared)] + 2 * np.sqrt(1 - r_squared) * rng.normal(size=size)
        return pd.DataFrame(x, columns=["x1", "x2", "x3"]).assign(y=y)

    return draw


def synthetic_study(kind, r_squared, trials, methods, **options):
    if kind == "mean":
        model, truth = cp.cross_ppi_mean("y", **options), 4
    elif kind == "quantile":
        model, truth = cp.cross_ppi_quantile("y", q=0.75, **options), stats.norm(4, 2).ppf(0.75)
    else:
        model, truth = cp.cross_ppi_glm("y ~ 0 + x1 + x2", **options), [1, 1]
    draw = (paper_regression if kind == "regression" else paper_mean)(r_squared)
    table = cp.backtest(model, draw, 100, trials, methods=methods, truth=truth)
    return table[table.term != "x2"].set_index("method")


def print_beside(name, table, printed):
    for j, method in enumerate(table.index):
        row, theirs = table.loc[method], printed[2 * j : 2 * j + 2]
        ours = row.sd_lower, row.sd_upper
        gap = max((a / b - 1 for a, b in zip(ours, theirs, strict=False)), key=abs, default=None)
        table_row(
            name, method, *(", ".join(f"{v:.3g}" for v in pair) for pair in (theirs, ours)),
            "" if gap is None else f"{gap:+.0%}", f"{row.coverage:.2f}", f"{row.width:.3g}",
        )  # fmt: skip


def start_table():
    table_header("study", "method", "printed sd", "our sd", "larger gap", "coverage", "width")


SYNTHETIC = [key for key in PRINTED if isinstance(key, tuple)]


def synthetic(args):
    start_table()
    for key in SYNTHETIC:
        options = {"learner": XGBOOST, "cov_type": "sandwich"}
        table = synthetic_study(*key, args.trials, METHODS, **options)
        print_beside("{}, R² = {}".format(*key), table, PRINTED[key])


def defaults(args):
    table_header("study", "width", "over classical", "coverage")
    for key in SYNTHETIC:
        table = synthetic_study(*key, args.trials, ["default", "classical"])
        ours = table.loc["default"]
        ratio = ours.width / table.width["classical"]
        table_row(
            "{}, R² = {}".format(*key), f"{ours.width:.3g}", f"{ratio:.3f}", f"{ours.coverage:.2f}"
        )


def deforestation_study(trials, methods):
    learner = HistGradientBoostingClassifier(max_depth=2)
    predictors = ["canopy_2000", "canopy_2015"]
    model = cp.cross_ppi_mean(
        "deforested", predictors=predictors, learner=learner, cov_type="sandwich"
    )
    frame = cp.datasets.load_deforestation()
    table = cp.backtest(model, frame, 319, trials, methods=methods, replace=False, train_share=0.1)
    return table.set_index("method")


def deforestation(args):
    table = deforestation_study(args.trials, [*METHODS, "no_debiasing", "no_folds"])
    start_table()
    print_beside("deforestation", table, PRINTED["deforestation"])


def no_folds(args):
    """The paper's number of trials leaves this figure in doubt."""
    row = deforestation_study(5 * args.trials, ["no_folds"]).iloc[0]
    print(f"Deforestation without folds covers {row.coverage:.3f} ± {row.coverage_se:.3f}")


def acs(args):
    frame = cp.datasets.load_acs()
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("category"), float))
    options = {"learner": XGBOOST, "folds": 5, "cov_type": "sandwich"}
    table = cp.backtest(
        cp.cross_ppi_glm("PINCP ~ AGEP + SEX", **options), frame, len(frame) // 10, args.acs_trials,
        methods=METHODS, replace=False, train_share=0.2,
    )  # fmt: skip
    start_table()
    print_beside("ACS", table[table.term == "AGEP"].set_index("method"), PRINTED["acs"])


def main():
    studies, args = parse_studies(
        __doc__, (synthetic, defaults, deforestation, no_folds, acs), trials=100, acs_trials=10
    )
    for study in studies:
        study(args)
        print()


if __name__ == "__main__":
    main()
