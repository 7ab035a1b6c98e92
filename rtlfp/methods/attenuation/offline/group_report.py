"""The report's sections on groups of electrodes and on microstimulation."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from rtlfp.errors import InputError
from rtlfp.methods.attenuation.offline import figures
from rtlfp.methods.attenuation.offline.groups import Comparison, Pair, compare_groups, compare_ranks
from rtlfp.methods.attenuation.offline.icms import StimulationSite
from rtlfp.methods.attenuation.offline.somatotopy import Border, Borders, find_borders
from rtlfp.methods.study import Study, mean_known
from rtlfp.model.geometry import positions_mm
from rtlfp.reports import Report


def _columns(rows: Sequence[tuple], names: Sequence[str]) -> dict[str, list]:
    return {name: [row[column] for row in rows] for column, name in enumerate(names)}


def _verdict(test: Comparison, symbol: str) -> str:
    if math.isnan(test.p):
        return "not possible: it needs two groups with several values that vary"
    return f"{symbol}({', '.join(map(str, test.freedom))}) = {test.statistic:.1f}, p = {test.p:.2g}"


def _test_table(report: Report, name: str, test: Comparison, caption: str) -> None:
    freedom = {"df": test.freedom[:1] or [math.nan]} | (
        {"df_within": test.freedom[1:]} if test.freedom[1:] else {}
    )
    report.table(name, {"statistic": [test.statistic], **freedom, "p": [test.p]}, caption)


def report_groups(report: Report, groups: figures.Groups, bam_s: np.ndarray, r2: np.ndarray) -> None:
    """Compare the midpoints between groups."""
    values = {name: bam_s[members][np.isfinite(bam_s[members])] for name, members in groups.items()}
    if sum(len(members) > 0 for members in values.values()) < 2:
        report.note("Under two groups have a trusted fit, so groups are not compared.")
        return
    rows = [
        (name, len(x), x.mean(), x.std(ddof=1) / math.sqrt(len(x)) if len(x) > 1 else math.nan, quality)
        for name, x in values.items()
        for quality in [float(mean_known(np.where(np.isfinite(bam_s), r2, np.nan)[groups[name]]))]
        if len(x)
    ]
    rows.sort(key=lambda row: row[2])
    test = compare_groups(values)
    report.summary["Groups, earliest first"] = [f"{row[0]} {1000 * row[2]:.0f} ms" for row in rows[:12]]
    report.summary["ANOVA of the midpoints"] = _verdict(test, "F")
    report.section(
        "Midpoints by group",
        "As in the paper, the tests treat electrodes as independent. Neighbours share their trials and much "
        "of their signal, so the p values are too small: a difference should also hold across sessions.",
    )
    figure = figures.by_group({name: 1000 * x for name, x in values.items()}, "Midpoint (ms)")
    report.figure("groups", figure, "Each electrode's midpoint, with its group's mean and standard error.")
    names = ("group", "electrodes", "midpoint", "standard_error", "r2")
    report.table("attenuation_groups", _columns(rows, names), "Group means; times in seconds.")
    _test_table(report, "attenuation_anova", test, "One-way ANOVA: F and its degrees of freedom.")
    caption = "Tukey's test: the second group's mean less the first's, with its 95 % interval, in seconds."
    report.table("attenuation_tukey", _columns(test.pairs, Pair._fields), caption)


def report_thresholds(report: Report, sites: Sequence[StimulationSite], labels: Sequence[str]) -> None:
    """Compare the threshold currents between body segments."""
    electrodes = len({site.channel for site in sites})
    report.section(
        "Microstimulation", f"Stimulation has an effect on {electrodes} of {len(labels)} electrodes."
    )
    rows = [(labels[site.channel], *site[1:]) for site in sites]
    report.table(
        "attenuation_sites",
        _columns(rows, ("channel", *StimulationSite._fields[1:])),
        "The sites, as read.",
        0,
    )
    segments = dict.fromkeys(site.segment for site in sites)
    values = {name: np.array([s.threshold_ua for s in sites if s.segment == name]) for name in segments}
    summary: dict[str, list] = {"segment": list(segments), "electrodes": [len(x) for x in values.values()]}
    summary["median_ua"] = [np.nanmedian(x) if np.isfinite(x).any() else math.nan for x in values.values()]
    for side in dict.fromkeys(site.side for site in sites if site.side):
        summary[side] = [sum(s.segment == name and s.side == side for s in sites) for name in segments]
    report.table("attenuation_thresholds", summary, "Thresholds and sides by segment.")
    ranked, plain = compare_ranks(values), compare_groups(values)
    report.summary["Kruskal-Wallis of the thresholds"] = _verdict(ranked, "H")
    if any(np.isfinite(x).any() for x in values.values()):
        figure = figures.by_group(values, "Threshold (µA)", medians=True)
        report.figure("thresholds", figure, "Each site's threshold, with its segment's median and quartiles.")
    _test_table(report, "attenuation_thresholds_kruskal", ranked, "The Kruskal-Wallis test: H.")
    pairs = _columns(plain.pairs, Pair._fields) | {"p_ranks": [pair.p for pair in ranked.pairs]}
    caption = "Tukey's test on the thresholds in µA; p_ranks is the same test on their ranks."
    report.table("attenuation_thresholds_tukey", pairs, caption)


def _best_axis(
    xy_mm: np.ndarray, segments: list[str], axes_deg: Mapping[str, float]
) -> tuple[str, np.ndarray, Borders | None]:
    """Of some axes, the one along which position tells the segments apart best."""
    fitted = []
    for name, degrees in axes_deg.items():
        axis = np.round([math.cos(math.radians(degrees)), math.sin(math.radians(degrees))], 12)
        try:
            fitted.append((name, axis, find_borders(xy_mm @ axis, segments)))
        except InputError:  # one segment only, or no extent along this axis
            continue
    return max(fitted, key=lambda fit: fit[2].log_likelihood) if fitted else ("", np.zeros(2), None)


def report_somatotopy(
    report: Report, study: Study, sites: Sequence[StimulationSite], axis_deg: float | None
) -> None:
    """Map the sites, and find the borders between segments."""
    xy_mm = positions_mm(study.channels)[:, :2]
    if not (placed := [site for site in sites if np.isfinite(xy_mm[site.channel, 0])]):
        report.note("The somatotopic map and its borders need positions. Give --map.")
        return
    known_mm = xy_mm[np.isfinite(xy_mm[:, 0])]
    if len(np.unique(known_mm, axis=0)) < len(known_mm):
        report.note(
            "Arrays lie on top of each other in the map. For true borders, give them one common frame."
        )
    site_mm, segments = xy_mm[[site.channel for site in placed]], [site.segment for site in placed]
    choices = {"x": 0.0, "y": 90.0} if axis_deg is None else {f"the axis at {axis_deg:g}°": axis_deg}
    name, axis, borders = _best_axis(site_mm, segments, choices)
    caption = "The somatotopic map. A larger marker has a lower threshold; dashed lines are the borders."
    report.figure("somatotopy", figures.somatotopic_map(xy_mm, placed, axis, borders), caption)
    if borders is None:
        report.note("Borders need sites of two segments at different positions along the axis.")
        return
    found = [f"{border.below}/{border.above} at {border.position_mm:.2f} mm" for border in borders.borders]
    report.summary[f"Borders along {name}"] = found or "none"
    chosen = " Of x and y, this axis fits better; --axis-deg sets the medio-lateral one." * (axis_deg is None)
    caption = (
        f"Multinomial logistic regression of the segment on position; ticks are the sites. It gives "
        f"{100 * borders.accuracy:.0f} % of them their own segment.{chosen}"
    )
    report.figure("borders", figures.border_model(site_mm @ axis, segments, borders, name), caption)
    columns = _columns(borders.borders, Border._fields) | {"axis_deg": [choices[name]] * len(borders.borders)}
    report.table("attenuation_borders", columns, "Where the likeliest segment changes.")
