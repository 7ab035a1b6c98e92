"""The page of `rtlfp evaluate --features`."""

from typing import Any

import numpy as np

from rtlfp.evaluation.features import ALPHA, FeatureScores
from rtlfp.evaluation.tracks import BETA_HZ, STEP_S
from rtlfp.reports import DIVERGING, GREY, Report, new_figure, short, style

NAME = "evaluate_features"
_CURVES = 6
_TIME = "Time from the onset until the value is available (s)"


def _add_map(report: Report, scores: FeatureScores, order: list[int], *, added: bool) -> None:
    values, p = (scores.added, scores.p_added) if added else (scores.auc, scores.p)
    figure, ((axes,),) = new_figure(size=(9.5, 1.4 + 0.22 * len(order)))
    extent = (scores.times_s[0] - STEP_S / 2, scores.times_s[-1] + STEP_S / 2, len(order) - 0.5, -0.5)
    low, high = (-0.5, 0.5) if added else (0, 1)
    image = axes.imshow(values[:, order].T, DIVERGING, vmin=low, vmax=high, aspect="auto", extent=extent)
    lags, rows = np.nonzero(p[:, order] <= ALPHA)
    axes.plot(scores.times_s[lags], rows, "o", color="white", markeredgecolor="black", markersize=4)
    axes.set_yticks(range(len(order)), [short(scores.names[column], 40) for column in order], fontsize=8.5)
    axes.set(xlabel=_TIME, facecolor="#bbbbbb")
    title = "Area added to beta power's" if added else "Area under the ROC curve"
    figure.colorbar(image, label=title)
    caption = f"{title}. Dots: p ≤ {ALPHA:g}, corrected for the whole map. Grey: no score."
    report.figure("added" if added else "areas", figure, caption)


def _add_curves(report: Report, scores: FeatureScores, order: list[int]) -> None:
    figure, ((axes,),) = new_figure(size=(9.5, 4))
    for column in dict.fromkeys([0, *order[:_CURVES]]):
        axes.plot(scores.times_s, scores.auc[:, column], label=short(scores.names[column], 40))
    axes.axhline(0.5, color=GREY, linewidth=0.8)
    axes.set(xlabel=_TIME, ylabel="Area under the ROC curve", ylim=(0, 1.02))
    figure.legend(loc="outside right upper")
    report.figure("curves", figure, "Beta power and the best features. Chance is 0.5.")


def make_report(scores: FeatureScores, source: str, settings: dict[str, Any]) -> Report:
    report = Report(NAME, "Live measures as detectors of movement", source)
    report.summary |= scores.verdicts()
    report.settings |= settings | {"Permutations": scores.permutations, "Beta power (Hz)": BETA_HZ}
    for text in scores.notes:
        report.note(text)
    rows = scores.summary()
    order = [scores.names.index(row["feature"]) for row in rows]
    with style():
        report.section(
            "Each feature by itself",
            "A feature's newest value at each time from the onset is compared with its values at rest. Its "
            "direction is learnt on other movements, so one that tells nothing may score well under 0.5.",
        )
        _add_curves(report, scores, order)
        _add_map(report, scores, order, added=False)
        report.section(
            "Beside beta power",
            "A linear discriminant of beta power is scored with the feature and without it. The p is that of "
            "the part of the feature which beta power does not explain.",
        )
        _add_map(report, scores, order, added=True)
    caption = (
        "Each feature at its best time, which flatters its area but not its p. "
        f"first_s is the earliest time with p ≤ {ALPHA:g}."
    )
    report.table(NAME, {key: [row[key] for row in rows] for key in rows[0]}, caption, len(rows))
    cells = {
        "feature": np.repeat(np.array(scores.names, object), len(scores.times_s)),
        "time": np.tile(scores.times_s, len(scores.names)),
    }
    fields = ("auc", "direction", "p", "added", "p_added", "movements")
    cells |= {field: getattr(scores, field).T.ravel() for field in fields}
    report.table(f"{NAME}_times", cells, "Every feature at every time.", 0)
    return report
