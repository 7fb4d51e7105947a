"""What the summary of a fit says."""

from __future__ import annotations

import numpy as np
from statsmodels.iolib.summary import Summary

from ...errors import quoted
from ..gain import effective_n, verdict, width_ratio
from ..record import Record
from .summary_table import TextPanel, TextSafeSummary, coefficient_panel


def summarise(record: Record, alpha: float) -> Summary:
    size, equations = len(record.names), record.equations
    corners = [f"{record.outcome}={level}" for level in equations] or [""]
    panels = [_facts(record, alpha)]
    for j, corner in enumerate(corners):
        block = slice(j * size, (j + 1) * size)
        panel = coefficient_panel(record.inference.part(block), record.names, alpha, corner)
        worth = effective_n(record)[block]
        rows = [[*row, f"{n:.0f}"] for row, n in zip(panel.rows, worth, strict=True)]
        panels.append(TextPanel(rows, [*(panel.header or ()), "eff. n"]))
    return TextSafeSummary(
        "Cross-Prediction Results", panels, _notes(record, alpha), record.subject
    )


def _facts(record: Record, alpha: float) -> TextPanel:
    low, high = min(record.lam), max(record.lam)
    lam = f"{low:.3f}" if high - low < 5e-4 else f"{low:.2f} to {high:.2f}"
    repeats = f" x {record.repeats} repeats" if record.repeats > 1 else ""
    r2, ratio = record.out_of_fold_r2, width_ratio(record, alpha)
    left = [
        ("Dep. Variable", record.outcome),
        ("Model", record.description),
        ("Covariance Type", record.cov_type),
        ("Learner", record.learner or "none"),
        ("Folds", f"{record.folds}{repeats}" if record.folds else "none"),
        ("Converged", "yes" if record.converged else "NO"),
    ]
    right = [
        ("No. Labeled", str(record.n_labeled)),
        ("No. Unlabeled", str(record.n_unlabeled)),
        ("No. Dropped", str(record.n_dropped)),
        ("Out-of-fold R-squared", "none" if r2 is None else f"{r2:.3f}"),
        ("Lambda", lam + " (tuned)" * record.lam_is_tuned),
        ("Width / labeled-only", "none" if np.isnan(ratio) else f"{ratio:.3f}"),
    ]
    counts = {"cluster": record.n_clusters, "strata": record.n_strata}
    shown = {
        o: f"{name} ({counts[o]})" if o in counts else name for o, name in record.columns.items()
    }
    if record.two_way_clusters:
        shown["cluster"] = ", ".join(f"{way} ({n})" for way, n in record.two_way_clusters.items())
    extras = [(option.replace("_", " ").capitalize(), text) for option, text in shown.items()]
    if record.population == "finite":
        extras.append(("Population", "finite"))
    if (resamples := record.resamples) is not None:
        extras += [("No. Resamples", str(resamples.count)), ("No. Failed", str(resamples.n_failed))]
    if record.instruments:
        first, *others = record.instruments
        names = (
            f"{first} and {len(others)} more" if len(others) > 2 else ", ".join([first, *others])
        )
        extras.append(("Instruments", names))
    extras += [(f"First-stage F, {name}", f"{f:.1f}") for name, f in record.first_stage_f.items()]
    if record.labels:
        extras.append(("Labeled columns", ", ".join(record.labels)))
    if record.n_partly_labeled or len(record.labels) > 1:
        extras.append(("No. Partly labeled", str(record.n_partly_labeled)))
    if len(record.r2_by_label) > 1:
        del right[3]
        fits = [
            (f"Out-of-fold R-squared, {name}", f"{r2:.3f}")
            for name, r2 in record.r2_by_label.items()
        ]
        right.append(fits[0])
        extras += fits[1:]
    if record.classes and not record.has_shares:
        is_reference = record.kind == "mnlogit"
        level = record.classes[0 if is_reference else -1]
        extras.insert(0, ("Reference class" if is_reference else "Event", str(level)))
    left, right = left + extras[::2], right + extras[1::2] + [("", "")] * (len(extras) % 2)
    rows = [[f"{a}:", b, c and f"{c}:", d] for (a, b), (c, d) in zip(left, right, strict=True)]
    return TextPanel(rows)


def _notes(record: Record, alpha: float) -> list[str]:
    worth = "eff. n: the labels that a labeled-only fit would need for this precision."
    if record.effects:  # labeled-only precision then grows faster than the number of labels
        worth = "eff. n: the labels, times the labeled-only variance over this one."
    notes = [f"{verdict(record, alpha)} {worth}"]
    if np.isnan(record.labeled_only.params).any():
        notes = ["The labeled rows alone do not determine the coefficients."]
    if record.population == "finite":
        notes.append(
            f"Finite population: the target is what these {record.n_labeled + record.n_unlabeled:,}"
            " rows would give with every label, not a population that they were drawn from."
        )
    if record.has_fixed_counts:
        notes.append("The number of labels in each stratum is taken as fixed.")
    if record.kind == "quantile":
        notes.append("Intervals invert a test; std err is read from the width of the 95% interval.")
    if (labeling := record.labeling) is not None:
        either = "logit or learner" if labeling.is_doubly_robust else "logit"
        notes += [
            f"Labeling probabilities were estimated: they run from {labeling.lowest:.3g} to "
            f"{labeling.highest:.3g}, and the effective number of labels is "
            f"{labeling.n_effective:,.0f}.",
            f"Assumes labeling depends on observed columns only, and the {either} is right.",
        ]
    if record.effects:
        counts = [
            f"{e.name} ({e.n_groups:,} groups, {e.n_singletons:,} singletons)"
            for e in record.effects
        ]
        notes.append(f"Fixed effects: {'; '.join(counts)}.")
    for report in record.answers:
        used = "calibrated out of fold" if record.folds else "read"
        notes.append(f"The predictions in {quoted(report.columns)} were {used}: {report.flaws}.")
    if record.text_columns:
        encoder = f", with the encoder {record.encoder}" if record.encoder else ""
        notes.append(f"Read as text{encoder}: {', '.join(record.text_columns)}.")
    if record.left_out:
        items = [f"{name} ({reason})" for name, reason in record.left_out.items()]
        more = f"; and {len(items) - 10} more" if len(items) > 10 else ""
        notes.append(f"Left out of the predictors: {'; '.join(items[:10])}{more}.")
    return notes + [f"Warning: {text}" for text in record.warnings]
