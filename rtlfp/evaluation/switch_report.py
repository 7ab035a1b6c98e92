"""The page of `rtlfp evaluate`."""

import numpy as np

from rtlfp.calibration.scoring import LATE_S, SETTLE_S, Score
from rtlfp.evaluation.switch import Evaluation
from rtlfp.model.signal import MOVE, UNKNOWN
from rtlfp.reports import COLOURS, GREY, Report, new_figure, style
from rtlfp.switch import Switch

ROW_S, MAX_ROWS = 60.0, 10  # of the timeline
_BINS = np.linspace(0, 1, 11)
_MIN_IN_BIN = 50


def _spans(inside: np.ndarray, step_s: float) -> list[tuple[float, float]]:
    """The start and the length of each run of decisions, each of which holds from the end of its hop."""
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
    return [((first + 1) * step_s, (last - first) * step_s) for first, last in edges]


def _add_timeline(report: Report, evaluation: Evaluation) -> None:
    session, trace, false_s = evaluation.session, evaluation.trace, evaluation.score.false_s
    times_s, step_s = session.times_s(session.info.hop), session.info.hop / session.info.rate_hz
    rows = min(max(round(session.duration_s / ROW_S), 1), MAX_ROWS)
    row_s = session.duration_s / rows
    figure, axes = new_figure(rows, size=(10.5, 1.25 + 0.8 / rows))
    for row, panel in enumerate(axes[:, 0]):
        shown = slice(*np.searchsorted(times_s, [row * row_s, (row + 1) * row_s]))
        movements = [(onset_s, end_s - onset_s) for onset_s, end_s in session.movements.spans_s]
        panel.broken_barh(movements, (0, 1), color=COLOURS[2], alpha=0.2, linewidth=0, label="movement")
        if bad := [(start_s, stop_s - start_s) for start_s, stop_s in session.movements.bad_s]:
            panel.broken_barh(bad, (0, 1), color=GREY, alpha=0.15, linewidth=0, label="not scored")
        panel.plot(times_s[shown], trace.p_move[shown], color=COLOURS[0], linewidth=0.7, label="p_move")
        for state, colour, label in ((MOVE, COLOURS[6], "move"), (UNKNOWN, GREY, "unknown")):
            spans = _spans(trace.states == state, step_s)
            panel.broken_barh(spans, (1.06, 0.14), color=colour, linewidth=0, label=label)
        panel.plot(false_s, np.full(len(false_s), 1.33), "v", color=COLOURS[1], label="false switch")
        panel.set(xlim=(row * row_s, (row + 1) * row_s), ylim=(-0.03, 1.45), yticks=[0, 1], ylabel="p_move")
    axes[-1, 0].set_xlabel("Time (s)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    report.figure("timeline", figure, "The known movements, p_move, and above them the switch's state.")


def _add_curve(report: Report, evaluation: Evaluation) -> None:
    rows = [score.figures() for score in evaluation.curve.values()]
    columns = {"caution": list(evaluation.curve)} | {name: [row[name] for row in rows] for name in rows[0]}
    if len(evaluation.score.delays_s):
        figure, axes = new_figure(1, 2)
        now = evaluation.score.figures()
        labels = {"delay_s": "Median delay (s)", "caught": "Movements caught"}
        for panel, (name, label) in zip(axes[0], labels.items(), strict=True):
            panel.plot(columns["false_per_min"], columns[name], "o-", markersize=4)
            panel.plot(now["false_per_min"], now[name], "o", markersize=10, fillstyle="none")
            places = zip(columns["false_per_min"], columns[name], strict=True)
            for place, caution in dict(list(zip(places, evaluation.curve, strict=True))[::-2]).items():
                panel.annotate(f"{caution:g}", place, xytext=(5, 5), textcoords="offset points", fontsize=8)
            panel.set(xlabel="False switches a minute", ylabel=label)
        axes[0, 1].set(ylim=(0, 1.1))
        report.figure("curve", figure, "Each point is one value of caution. The ring is the configured one.")
    report.table("evaluate_curve", columns, "The figures at each caution.", rows=len(rows))


def _add_reliability(report: Report, score: Score) -> None:
    known = np.isfinite(score.p_move)
    chances, truth = score.p_move[known], score.truth[known]
    counts, said, happened = (
        np.histogram(chances, _BINS, weights=w)[0] for w in (None, chances, truth * 1.0)
    )
    full = counts >= _MIN_IN_BIN
    figure, axes = new_figure()
    axes[0, 0].plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    axes[0, 0].plot(said[full] / counts[full], happened[full] / counts[full], "o-", clip_on=False)
    axes[0, 0].set(xlabel="p_move", ylabel="Share of the time in movement", xlim=(0, 1), ylim=(0, 1))
    report.figure(
        "reliability", figure, "Where p_move is a true probability, the points lie on the diagonal."
    )


def make_report(evaluation: Evaluation) -> Report:
    """The page, with the timeline and the trade between delay and false switches."""
    session, score = evaluation.session, evaluation.score
    report = Report("evaluate", "The rest/move switch", session.name)
    report.summary |= dict(score.lines())
    report.settings |= Switch(evaluation.settings, session.info).describe()
    for text in evaluation.notes:
        report.note(text)
    with style():
        report.section(
            "Timeline",
            f"A movement is caught by a switch to move from {session.movements.early_s:g} s before its onset "
            f"to {LATE_S:g} s after it. A switch at any earlier time of rest is false. Accuracy is the mean "
            "of the shares of rest and of movement that are right, leaving out up to "
            f"{SETTLE_S:g} s after each change.",
        )
        _add_timeline(report, evaluation)
        report.section(
            "Delay against false switches", "Choose a point, and set its caution in the configuration."
        )
        _add_curve(report, evaluation)
        if len(score.delays_s):
            report.section("p_move and the movements")
            _add_reliability(report, score)
            columns = {
                "onset": score.onsets_s,
                "caught": np.isfinite(score.delays_s),
                "delay": score.delays_s,
            }
            report.table("evaluate_movements", columns, "Each movement, with times in seconds.")
    return report
