"""The checks as a page to file, and as JSON for scripts."""

import itertools
import json
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path

from rtlfp.reports import COLOURS, Report, new_figure, short, style
from rtlfp.settings import Settings, dump_settings
from rtlfp_replay.verification import table
from rtlfp_replay.verification.checks import Check

NAME = "verify"
JSON_VERSION = 1


def as_json(file: str, checks: Sequence[Check], notes: Iterable[str]) -> str:
    fields = ("topic", "against", "subject", "finding", "passed", "value", "limit")
    rows = [{name: getattr(check, name) for name in fields} for check in table.ordered(checks)]
    head = {"version": JSON_VERSION, "rtlfp": metadata.version("rtlfp"), "file": file}
    body = {"passed": not table.failed(checks), "notes": sorted(notes), "checks": rows}
    return json.dumps(head | body, indent=1, default=lambda value: value.item())


def _draw(report: Report, topic: str, checks: list[Check]) -> None:
    columns = min(2, len(checks))
    figure, axes = new_figure(-(-len(checks) // columns), columns, (10 / columns, 2.8))
    for place, check in itertools.zip_longest(axes.flat, checks):
        if not check or not (overlay := check.overlay):
            place.remove()
            continue
        place.plot(overlay.x, overlay.offline, color=COLOURS[4], linewidth=2.6, label="analyze")
        place.plot(overlay.x, overlay.live, ".-", color=COLOURS[0], linewidth=0.9, markersize=2, label="live")
        place.set(title=short(overlay.label, 56), xlabel=overlay.x_label)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    report.figure(topic, figure, f"{topic}, live and as rtlfp analyze gives it, on the same samples.")


def write(folder: Path, file: str, settings: Settings, checks: Sequence[Check], notes: Iterable[str]) -> Path:
    """Write the page with its tables, pictures, JSON and the configuration, and return the page's path."""
    report = Report(NAME, "Live results against offline ones", Path(file).name)
    report.summary["Verdict"] = table.verdict(checks)
    for text in sorted(notes):
        report.note(text)
    for against, group in itertools.groupby(table.ordered(checks), lambda check: check.against):
        rows = list(group)
        report.section(table.TITLES[against])
        columns = {"verdict": [table.VERDICTS[check.passed] for check in rows]}
        columns |= {key: [getattr(check, key) for check in rows] for key in ("topic", "subject", "finding")}
        report.table(None, columns, "A dash marks a figure that is not judged.", len(rows))
        with style():
            for topic, drawn in itertools.groupby((c for c in rows if c.overlay), lambda check: check.topic):
                _draw(report, topic, list(drawn))
    report.text(f"{NAME}.toml holds the configuration, and {NAME}.json these checks.")
    page = report.write(folder, overwrite=True)
    (folder / f"{NAME}.json").write_text(as_json(file, checks, notes) + "\n", "utf-8")
    (folder / f"{NAME}.toml").write_text(dump_settings(settings), "utf-8")
    return page
