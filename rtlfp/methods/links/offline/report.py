"""`rtlfp analyze links`: from a study to its tables and its report."""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from rtlfp.errors import InputError
from rtlfp.methods.links.compute import FIRST, SECOND, link_modes
from rtlfp.methods.links.offline import figures
from rtlfp.methods.links.offline.compute import LinkOptions, Links, find_links
from rtlfp.methods.links.offline.fits import fit_power_law
from rtlfp.methods.links.offline.groups import MODE_NAMES, GroupLinks, by_groups
from rtlfp.methods.spectrum.compute import welch
from rtlfp.methods.study import Study, mean_known
from rtlfp.model.channels import select
from rtlfp.reports import Report
from rtlfp.settings.section import Selection

_ANTIPHASE_SHARE = 0.05  # of the links of a mode, from which the report warns
_CHANCE_SHARE = 0.01  # of the surrogates, likewise


class LinksReportOptions(LinkOptions):
    """The options of `analyze links`."""

    against: Annotated[
        Selection, Meta(description="Channels to pair with all the others, such as a deep electrode's.")
    ] = ()
    all_windows: Annotated[bool, Meta(description="Save every window of every pair, linked or not.")] = False


def run(study: Study, options: LinksReportOptions, report: Report) -> None:
    """Cross-correlation links, their two modes of delay, and their lifetimes (Asher et al.).

    All pairs are taken, or with --against one set of channels against the others. Events are not used.
    """
    if study.configures("links"):
        report.note("[links] in the configuration sets the live topic only. Give options here; see --help.")
    against = select(study.channels, options.against) if options.against else []
    links = find_links(study.samples, study.rate_hz, options, against=against, damaged=study.damaged)
    if not np.isfinite(links.w).any():
        raise InputError("No window has two undamaged channels. Check the recording, or shorten --window-s.")
    for text in links.plan.notes:
        report.note(text)
    unnamed = "others" if against else "ungrouped" if any(study.groups) else "all"
    groups = [group or ("against" if k in against else unnamed) for k, group in enumerate(study.groups)]
    pooled = by_groups(links, groups, ordered=bool(against))
    _report_significance(study, links, options, report)
    _report_pairs(study, links, options, report)
    _report_modes(links, options, report)
    _report_runs(study, links, pooled, report)
    _report_spectra(links, groups, report)


def _report_significance(study: Study, links: Links, options: LinksReportOptions, report: Report) -> None:
    count, known = np.count_nonzero(links.modes), np.count_nonzero(np.isfinite(links.w))
    report.summary |= {"Windows": len(links.w), "Pairs": len(links.pairs), "Threshold of w": links.threshold}
    report.summary["Links"] = f"{count:,} of {known:,} ({count / known:.2%})"
    if drawn := len(links.surrogate_w):
        rule = links.threshold, options.max_delay_s, links.split_s
        false = np.count_nonzero(link_modes(links.surrogate_w, links.surrogate_delay_s, *rule))
        report.summary["Surrogates that pass as links"] = f"{false:,} of {drawn:,} ({false / drawn:.2%})"
        report.summary["99th percentile of the surrogates' w"] = float(np.percentile(links.surrogate_w, 99))
        if false > _CHANCE_SHARE * drawn:
            report.note(
                "Many surrogates pass as links. Raise --threshold, or give --surrogate-percentile 99."
            )
    elif options.surrogates:
        report.note("There are no surrogates: they need two good windows that do not overlap.")
    report.section(
        "Significance",
        "w is the height of the cross-correlation's peak over its mean, in standard deviations. τ* is the "
        f"peak's lag, positive where the row leads. A link needs w > {links.threshold:.3g} and "
        f"|τ*| ≤ {1000 * options.max_delay_s:g} ms. Surrogates pair different channels at different times.",
    )
    report.figure(
        "significance",
        figures.significance(links, options.max_delay_s),
        "w against τ* for a sample of the windows, over all lags and near 0, and the distribution of w. "
        "The dashed lines bound the links.",
    )
    report.figure(
        "examples",
        figures.examples(links, study.labels, study.start_s),
        "Cross-correlations with the median w of their kind. The dot marks the peak.",
    )


def _report_pairs(study: Study, links: Links, options: LinksReportOptions, report: Report) -> None:
    rows, columns = np.array(study.labels, object)[links.pairs.T]
    linked, longest = links.modes > 0, np.zeros(len(links.pairs), int)
    np.maximum.at(longest, links.runs.pair, links.runs.lifetime)
    delays_s, some = np.full(len(links.pairs), np.nan, np.float32), linked.any(axis=0)
    delays_s[some] = np.nanmedian(np.where(linked, links.delay_s, np.nan)[:, some], axis=0)
    table = {"row": rows, "column": columns, "windows": np.isfinite(links.w).sum(axis=0)}
    table |= {"links": linked.sum(axis=0), "w": mean_known(links.w).astype(np.float32), "delay": delays_s}
    table |= {MODE_NAMES[mode]: (links.modes == mode).sum(axis=0) for mode in (FIRST, SECOND)}
    table |= {"antiphase": links.antiphase.sum(axis=0), "longest": longest}
    report.section("Pairs")
    shares = table["links"] / np.where(table["windows"], table["windows"], np.nan)
    report.figure(
        "pairs",
        figures.matrices(links.pairs, shares, delays_s, study.labels, mirrored=not options.against),
        "How often each pair is linked, and the median delay of its links. Grey has no value.",
    )
    order = np.lexsort((-table["w"], -table["links"]))
    caption = (
        "Each pair, the most often linked first, with its mean w and its links' median delay in seconds."
    )
    report.table("links", {name: values[order] for name, values in table.items()}, caption)
    cells = np.nonzero(linked | options.all_windows)
    windows = {"onset": study.start_s + cells[0] * links.plan.step / links.rate_hz}
    windows |= {"row": rows[cells[1]], "column": columns[cells[1]], "w": links.w[cells]}
    windows |= {"delay": links.delay_s[cells], "r": links.r[cells], "mode": links.modes[cells]}
    windows |= {"antiphase": links.antiphase[cells]}
    report.table("links_windows", windows, f"Each {'linked ' * (not options.all_windows)}window.", rows=6)


def _report_modes(links: Links, options: LinksReportOptions, report: Report) -> None:
    fit = links.mode_fit
    fitted = fit is not None and math.isfinite(fit.crossing_s)
    how = "set" if options.split_s else "fitted" if fitted else "default; the fit finds no two modes"
    report.summary["Split between the modes"] = f"{1000 * links.split_s:.1f} ms ({how})"
    for mode in (FIRST, SECOND):
        own = links.modes == mode
        report.summary[f"Links of the {MODE_NAMES[mode]} mode"] = count = np.count_nonzero(own)
        if (opposed := np.count_nonzero(links.antiphase & own)) > _ANTIPHASE_SHARE * count:
            report.note(
                f"{opposed / count:.0%} of the links of the {MODE_NAMES[mode]} mode are anti-phase. "
                + (
                    "Their peak is a trough, and their r is negative."
                    if options.peak == "absolute"
                    else "Their delay may be half a cycle of a rhythm. Compare with --peak absolute."
                )
            )
    report.section(
        "Modes",
        "The paper takes delays near 0 for volume conduction, and those of 20 to 30 ms for a flow of "
        "information. Beware: beta of opposite sign at two electrodes peaks half a cycle away, near 25 ms, "
        "and looks like the second mode. Such links, whose deepest trough outdoes their peak, are marked "
        "anti-phase.",
    )
    if links.modes.any():
        caption = "The links' delays and their size, with the Gaussians where the fit finds two modes."
        report.figure("modes", figures.modes(links, options.max_delay_s), caption)
    if fit:
        table = {
            "mode": np.array([FIRST, SECOND]),
            "share": fit.shares,
            "mean": fit.means_s,
            "sd": fit.spreads_s,
        }
        report.table(
            "links_modes", table | {"crossing": np.full(2, fit.crossing_s)}, "The Gaussians, in seconds."
        )


def _draw_groups(pooled: list[GroupLinks], longest: int, step_s: float, report: Report) -> None:
    shown = figures.busiest(pooled)
    cut = f" Only the {len(shown)} pairs of groups with the most links are drawn." * (
        len(shown) < len(pooled)
    )
    report.figure(
        "lifetimes",
        figures.lifetimes(shown, longest, step_s),
        f"The lifetimes of n runs, and their power laws.{cut}",
    )
    report.figure(
        "groups",
        figures.groups(shown),
        "How often the groups are linked, the make-up of their runs, and the mean delay in each direction. "
        f"Within one group, the row is the earlier channel.{cut}",
    )


def _report_runs(study: Study, links: Links, pooled: list[GroupLinks], report: Report) -> None:
    runs, step_s = links.runs, links.plan.step / links.rate_hz
    law = fit_power_law(runs.lifetime, len(links.w))
    report.summary["Runs"] = [
        f"{np.count_nonzero(runs.mode == m):,} {name}" for m, name in MODE_NAMES.items()
    ]
    fitted = math.isfinite(law.exponent)
    report.summary["Lifetime exponent"] = f"{law.exponent:.2f} ± {law.error:.2f}" if fitted else None
    report.section(
        "Lifetimes and groups",
        "A run is a pair's stretch of consecutive linked windows, and its lifetime their count. The exponent "
        "is that of the likeliest power law; it does not show that the lifetimes follow one.",
    )
    if len(runs.pair):
        _draw_groups(pooled, len(links.w), step_s, report)
    rows = [group.fields() for group in pooled]
    by_group = {name: [row[name] for row in rows] for name in rows[0]}
    report.table("links_groups", by_group, "Each pair of groups. Delays are in seconds.")
    counts = [
        (group.row, group.column, lifetime, count)
        for group in pooled
        for lifetime, count in zip(*np.unique(group.lifetimes, return_counts=True), strict=True)
    ]
    names = ("row_group", "column_group", "lifetime", "runs")
    lifetimes = {name: [row[k] for row in counts] for k, name in enumerate(names)}
    report.table("links_lifetimes", lifetimes, "The distribution of lifetimes.", rows=6)
    row, column = np.array(study.labels, object)[links.pairs[runs.pair].T]
    table = {"row": row, "column": column, "onset": study.start_s + runs.first_window * step_s}
    table |= {"duration": (runs.lifetime - 1) * step_s + links.plan.window / links.rate_hz}
    table |= {"lifetime": runs.lifetime, "mode": [MODE_NAMES[mode] for mode in runs.mode.tolist()]}
    report.table("links_runs", table, "Each run.", rows=6)


def _report_spectra(links: Links, groups: list[str], report: Report) -> None:
    window_s = min(1.0, links.plan.window / links.rate_hz)
    frequencies_hz, power = welch(links.filtered, links.rate_hz, window_s)
    shown = (frequencies_hz > 0) & (frequencies_hz <= max(1.25 * links.plan.band_hz[1], frequencies_hz[2]))
    frequencies_hz = frequencies_hz[shown]
    spectra = {
        group: mean_known(power[shown][:, np.array(groups) == group], axis=1)
        for group in dict.fromkeys(groups)
    }
    report.section("Spectra")
    caption = "Welch spectra of the filtered signal, averaged over each group's channels."
    report.figure("spectra", figures.spectra(frequencies_hz, spectra), caption)
    table = {"group": [group for group in spectra for _ in frequencies_hz]}
    values = {
        "frequency": np.tile(frequencies_hz, len(spectra)),
        "power": np.concatenate([*spectra.values()]),
    }
    report.table("links_spectra", table | values, "Power in µV²/Hz.", rows=0)
