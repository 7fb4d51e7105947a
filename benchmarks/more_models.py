"""The shares and totals of docs/more-models.md.  python -m benchmarks.more_models"""

import warnings

import numpy as np
import pandas as pd

import crossppi_sm as cp

from .common import keep_labels, parse_studies, repeat, table_header, table_row


def topics(args):
    """The 20 topics of the bills, from their titles, in tables drawn with replacement.

    The trials come in batches of 50, so that --first and --last can divide the work.
    """
    bills, model = cp.datasets.load_bills()[["topic", "title"]], cp.cross_ppi_mean("topic")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cp.CrossPPIWarning)
        batches = [
            cp.backtest(model, bills, 1000, 50, alpha=0.05, random_state=seed, n_jobs=args.jobs)
            for seed in range(args.first, args.last)
        ]
    table = pd.concat(batches).pivot_table(["coverage", "width"], "term", "method")
    print(table.round(6).to_string())
    table_header("fit", "mean coverage", "lowest coverage", "width / labeled-only")
    for method in ("default", "classical"):
        coverage, width = table["coverage", method], table["width", method]
        ratio = (width / table["width", "classical"]).mean()
        table_row(method, *(f"{v:.3f}" for v in (coverage.mean(), coverage.min(), ratio)))


def rare_classes(args):
    """Six classes in eight groups of 50 labels, so that the rarest are often absent from one."""
    shares = pd.Series([0.45, 0.29, 0.15, 0.06, 0.03, 0.02], list("abcdef"))

    def trial(seed, size=6000):
        rng = np.random.default_rng(seed)
        kind, other = rng.choice(shares.index, (2, size), p=shares)
        guess = np.where(rng.random(size) < 0.85, kind, other)
        data = pd.DataFrame({"kind": kind, "guess": guess, "group": rng.integers(8, size=size)})
        data = keep_labels(data, "kind", 400)
        res = cp.cross_ppi_mean("kind", data, "group", predictions="guess", n_jobs=1)
        counts = pd.crosstab(data["kind"], data["group"]).stack()
        truth = shares[counts.index.get_level_values("kind")].to_numpy()
        low, high = res.conf_int().to_numpy().T
        found = {"truth": truth, "absent": counts.to_numpy() == 0, "width": high - low}
        return pd.DataFrame(found | {"coverage": (low <= truth) & (truth <= high)})

    table = pd.concat(repeat(trial, args.trials, args.jobs))
    table_header("share", "absent from the labels", "coverage", "coverage if absent", "width")
    for share, rows in table.groupby("truth"):
        means, if_absent = rows.mean(), rows["coverage"][rows["absent"]].mean()
        figures = means["absent"], means["coverage"], if_absent, means["width"]
        table_row(share, *(f"{v:.3f}" for v in figures))


def _villages(rng, count):
    """Villages of unequal size and weight, whose amounts and classes go with their weight."""
    village = np.repeat(np.arange(count), rng.integers(2, 19, count))
    weight, n = rng.uniform(1, 5, count)[village], len(village)
    amount = 10 + weight + rng.normal(size=count)[village] + 2 * rng.normal(size=n)
    kind = np.digitize(amount, [12, 16])
    names = np.array(["low", "middle", "high"])
    frame = {
        "village": village,
        "weight": weight / count,
        "side": rng.choice(["east", "west"], n),
        "amount": amount,
        "amount_guess": amount + rng.normal(size=n),
        "kind": names[kind],
        "kind_guess": names[np.where(rng.random(n) < 0.85, kind, rng.integers(3, size=n))],
    }
    return pd.DataFrame(frame)


def totals(args):
    """Totals by group from 200 villages with a fifth of their rows labeled."""
    everyone = _villages(np.random.default_rng(10**6), 400_000)
    table_header("outcome", "coverage", "mean error over true spread")
    for outcome in ("amount", "kind"):
        values = everyone[["amount"]] if outcome == "amount" else pd.get_dummies(everyone["kind"])
        sums = values.mul(everyone["weight"], axis=0).groupby(everyone["side"]).sum()
        truth = sums.to_numpy().T.ravel()

        def trial(seed, outcome=outcome):
            rng = np.random.default_rng(seed)
            data = _villages(rng, 200)
            data[outcome] = data[outcome].where(rng.random(len(data)) < 0.2)
            design = {"weights": "weight", "cluster": "village", "predictions": f"{outcome}_guess"}
            res = cp.cross_ppi_mean(outcome, data, "side", total=True, n_jobs=1, **design)
            return [res.params, res.bse, *res.conf_int().to_numpy().T]

        estimate, error, low, high = np.swapaxes(repeat(trial, args.trials, args.jobs), 0, 1)
        coverage = ((low <= truth) & (truth <= high)).mean(axis=0)
        ratio = error.mean(axis=0) / estimate.std(axis=0)
        table_row(outcome, *(f"{v.min():.3f} to {v.max():.3f}" for v in (coverage, ratio)))


if __name__ == "__main__":
    studies, arguments = parse_studies(
        __doc__, [topics, rare_classes, totals], trials=500, first=0, last=10, jobs=1
    )
    for study in studies:
        study(arguments)
