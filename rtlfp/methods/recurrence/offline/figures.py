"""The figures of `analyze recurrence`. Bands are columns, and keep their colour throughout."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rtlfp.methods.recurrence.compute import recurrence_matrix
from rtlfp.methods.recurrence.compute.embedding import FEW_FALSE, Embedding
from rtlfp.methods.recurrence.offline.statistics import Interval, PeakChange
from rtlfp.methods.recurrence.plan import PlannedBand, RecurrencePlan
from rtlfp.reports.figures import DIVERGING, GREY, new_figure, nth_colour
from rtlfp.reports.maps import channel_ticks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMES = {"clustering": "Clustering C", "transitivity": "Transitivity T", "path_length": "Path length L"}
FROM_EVENT, IN_FILE = "Time from the event (s)", "Time (s)"


def title(band: PlannedBand) -> str:
    edges = "{:g}–{:g} Hz".format(*band.band_hz)
    return edges if band.name.endswith("Hz") else f"{band.name}, {edges}"


def _width(plan: RecurrencePlan) -> float:
    return 3.2 if len(plan.bands) > 2 else 4.8


def embedding_figure(plan: RecurrencePlan, estimates: Sequence[Embedding], rate_hz: float) -> "Figure":
    figure, ((left, right),) = new_figure(1, 2, (5.6, 3.7))
    for index, (band, found) in enumerate(zip(plan.bands, estimates, strict=True)):
        delays_ms, colour = 1000 * np.arange(len(found.information)) / rate_hz, nth_colour(index)
        left.plot(delays_ms[1:], found.information[1:], color=colour, label=title(band))
        right.plot(np.arange(len(found.false_share)) + 1, 100 * found.false_share, ".-", color=colour)
        if found.delay:
            left.plot(delays_ms[found.delay], found.information[found.delay], "o", color=colour, ms=8)
        if found.dim:
            right.plot(found.dim, 100 * found.false_share[found.dim - 1], "o", color=colour, ms=8)
    right.axhline(100 * FEW_FALSE, color=GREY, linestyle=":", linewidth=1)
    left.set(xscale="log", xlabel="Delay τ (ms)", ylabel="Mutual information (bits)", ylim=(0, None))
    right.set(xlabel="Dimension m", ylabel="False nearest neighbours (%)")
    figure.legend(loc="outside right upper")
    return figure


def course_figure(
    plan: RecurrencePlan,
    heading: str,
    times_s: np.ndarray,
    courses: Mapping[str, Interval],
    peaks: Sequence[PeakChange],
    time_label: str,
) -> "Figure":
    """One row for each measure, whose interval is (band, time)."""
    figure, grid = new_figure(len(courses), len(plan.bands), (_width(plan), 2.4), sharex=True)
    for row, (measure, course) in zip(grid, courses.items(), strict=True):
        row[0].set_ylabel(NAMES[measure])
        for band, (axes, mean, margin) in enumerate(zip(row, course.mean, course.margin, strict=True)):
            low, high = np.maximum(mean - margin, 0), mean + margin
            axes.fill_between(times_s, low, high, color=nth_colour(band), alpha=0.22, lw=0)
            axes.plot(times_s, mean, color=nth_colour(band), linewidth=1.3, marker="o" * (len(times_s) == 1))
            axes.margins(x=0, y=0.18)
            if time_label == FROM_EVENT and times_s[0] <= 0 <= times_s[-1]:
                axes.axvline(0, color=GREY, linewidth=0.8)
            for peak in peaks:
                if (peak.band, peak.measure) == (band, measure) and not np.isnan(peak.p):
                    _mark_peak(axes, peak, np.interp(peak.time_s, times_s, mean))
    for band, (top, bottom) in enumerate(zip(grid[0], grid[-1], strict=True)):
        top.set_title(title(plan.bands[band]))
        bottom.set_xlabel(time_label)
    figure.align_ylabels()
    figure.suptitle(heading)
    return figure


def _mark_peak(axes: Any, peak: PeakChange, height: float) -> None:
    clear = peak.p <= 0.05
    axes.plot(peak.time_s, height, "o", color="black", mfc="black" if clear else "none", ms=6, clip_on=False)
    look = {"ha": "right", "va": "top", "fontsize": 9, "weight": "bold" if clear else "normal"}
    axes.text(0.99, 0.99, f"p = {peak.p:.2g}", transform=axes.transAxes, **look)


def channel_figure(
    plan: RecurrencePlan,
    times_s: np.ndarray,
    changes: np.ndarray,
    labels: Sequence[str],
    measure: str,
    time_label: str,
) -> "Figure":
    """`changes` is (band, time, channel)."""
    height = 3.0 if len(labels) < 16 else 4.6
    figure, (row,) = new_figure(1, len(plan.bands), (_width(plan) + 0.2, height), sharey=True)
    half_s = (times_s[1] - times_s[0]) / 2 if len(times_s) > 1 else 0.05
    extent = (times_s[0] - half_s, times_s[-1] + half_s, len(labels) - 0.5, -0.5)
    for axes, band, values in zip(row, plan.bands, changes, strict=True):
        known = np.abs(values[~np.isnan(values)])
        reach = (np.quantile(known, 0.99) if len(known) else 0) or 1
        image = axes.imshow(values.T, DIVERGING, vmin=-reach, vmax=reach, aspect="auto", extent=extent)
        image.set_interpolation("nearest")
        axes.set(title=title(band), xlabel=time_label, facecolor=GREY)
        figure.colorbar(image, ax=axes, location="bottom", label=f"Change in {NAMES[measure][-1]}")
    channel_ticks(row[0].yaxis, labels)
    row[0].set_ylabel("Channel")
    return figure


def plot_figure(plan: RecurrencePlan, times_s: np.ndarray, waves: np.ndarray, time_label: str) -> "Figure":
    """Each band's wave, (band, time), over the recurrence plots of its first, middle and last window."""
    room = len(times_s) - plan.window
    starts = sorted({0, room // 2, room})
    ratios = [0.6] + [1.0] * len(starts)
    figure, grid = new_figure(1 + len(starts), len(plan.bands), (3.2, 2.7), height_ratios=ratios)
    for index, (column, band, wave) in enumerate(zip(grid.T, plan.bands, waves, strict=True)):
        column[0].plot(times_s, wave, color=nth_colour(index), linewidth=0.9)
        column[0].set(title=title(band), xlim=times_s[[0, -1]])
        column[-1].set_xlabel(time_label)
        for axes, start in zip(column[1:], starts, strict=True):
            window = wave[start : start + plan.window]
            links = recurrence_matrix(
                window, plan.dim, band.delay, plan.rate, norm=plan.norm, theiler=plan.theiler
            )
            span_s = (times_s[start], times_s[start + len(links) - 1])
            axes.imshow(links, "Greys", vmin=0, vmax=1, origin="lower", extent=span_s * 2)
            axes.spines[:].set_visible(True)
            axes.locator_params(nbins=4)
            axes.set_ylabel("" if index else time_label)
    grid[0, 0].set_ylabel("Amplitude (µV)")
    return figure
