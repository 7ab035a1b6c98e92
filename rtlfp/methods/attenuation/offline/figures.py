"""The figures of beta attenuation."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rtlfp.methods.attenuation.offline.icms import BOTH, StimulationSite
from rtlfp.methods.attenuation.offline.somatotopy import Borders
from rtlfp.methods.attenuation.offline.timing import Attenuation, Timing
from rtlfp.methods.study import mean_known
from rtlfp.reports import COLOURS, GREY, channel_ticks, new_figure, nth_colour, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Groups = Mapping[str, np.ndarray]  # each group's channels

_TIME = "Time from the cue (ms)"
_MARKERS = {"": "o", "contralateral": "<", "ipsilateral": ">", BOTH: "s", "left": "v", "right": "^"}
_MAX_CURVES = len(COLOURS)


def _image(axes: Any, times_s: np.ndarray, percent: np.ndarray, first_row: int = 0) -> None:
    """Rows of relative amplitude against time, with a colour bar."""
    extent = (1000 * times_s[0], 1000 * times_s[-1], len(percent) + first_row - 0.5, first_row - 0.5)
    low, high = np.nanpercentile(percent, [1, 99])
    image = axes.imshow(percent, aspect="auto", extent=extent, interpolation="nearest", vmin=low, vmax=high)
    axes.axvline(0, color="white", linewidth=1, linestyle="--")
    axes.set(xlabel=_TIME, facecolor="#dddddd")
    axes.figure.colorbar(image, ax=axes, label="Amplitude (%)")


def _percent(result: Attenuation) -> np.ndarray:
    return 100 * result.average / np.where(result.fits.high > 0, result.fits.high, np.nan)


def time_course(result: Attenuation, groups: Groups) -> "Figure":
    """Each group's mean amplitude, beside the single trials."""
    figure, ((mean, trials),) = new_figure(1, 2, (5.2, 3.8))
    percent, times_ms = _percent(result), 1000 * result.times_s
    curves = groups if 1 < len(groups) <= _MAX_CURVES else {"all": np.arange(percent.shape[1])}
    for number, (name, members) in enumerate(curves.items()):
        if count := np.isfinite(percent[0, members]).sum():
            line = mean_known(percent[:, members], 1)
            spread = np.sqrt(mean_known((percent[:, members] - line[:, None]) ** 2, 1))
            mean.plot(times_ms, line, color=nth_colour(number), label=f"{short(name)} ({count})")
            mean.fill_between(
                times_ms, line - spread, line + spread, color=nth_colour(number), alpha=0.18, lw=0
            )
    mean.axvline(0, color=GREY, linewidth=1, linestyle="--")
    mean.set(xlabel=_TIME, ylabel="Amplitude (% of the high level)", title="Mean over trials and electrodes")
    mean.margins(x=0)
    if mean.get_legend_handles_labels()[0]:
        mean.legend()
    _image(trials, result.single_times_s, 100 * result.singles, first_row=1)
    trials.set(ylabel="Trial", title="Single trials, mean over electrodes")
    trials.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return figure


def electrodes(result: Attenuation, labels: Sequence[str], bam_s: np.ndarray) -> "Figure":
    """Every electrode's average, in the order of the midpoints."""
    figure, ((axes,),) = new_figure(size=(8.0, min(2.6 + 0.12 * len(labels), 5.5)))
    order = np.lexsort((result.trials == 0, bam_s))
    _image(axes, result.times_s, _percent(result).T[order])
    axes.plot(1000 * bam_s[order], np.arange(len(order)), "o", ms=3.5, color="white", mec="black", mew=0.5)
    channel_ticks(axes.yaxis, [labels[k] for k in order], 24)
    axes.set_ylabel("Electrode")
    return figure


def examples(result: Attenuation, labels: Sequence[str], timing: Timing) -> "Figure":
    """The best, the median and the worst fit."""
    fits, times_ms = result.fits, 1000 * result.times_s
    ranked = np.argsort(-fits.r2)[: np.isfinite(fits.r2).sum()]
    kinds = {ranked[len(ranked) // 2]: "Median", ranked[-1]: "Worst", ranked[0]: "Best"}
    figure, (row,) = new_figure(1, len(kinds), (max(3.5, 6.5 / len(kinds)), 3.6))
    curves = fits.curves(result.times_s)
    for axes, k in zip(row, sorted(kinds, key=lambda k: -fits.r2[k]), strict=True):
        for start_s, stop_s in (timing.before_s, timing.after_s):
            levels = axes.axvspan(1000 * start_s, 1000 * stop_s, color="#eeeeee")
        (average,) = axes.plot(times_ms, result.average[:, k], color=COLOURS[0])
        (fit,) = axes.plot(times_ms, curves[:, k], color=COLOURS[1])
        (midpoint,) = axes.plot(1000 * fits.midpoint[k], (fits.high[k] + fits.low[k]) / 2, "kX", ms=8)
        numbers = f"midpoint {1000 * fits.midpoint[k]:.0f} ms, R² {fits.r2[k]:.2f}"
        title = f"{kinds[k]}: {short(labels[k], 18)}\n{numbers}"
        axes.set(xlabel=_TIME, title=title, xlim=times_ms[[0, -1]])
        axes.yaxis.set_major_formatter("{x:.4g}")
    row[0].set_ylabel("Amplitude (µV)")
    names = ["Average", "Sigmoid", "Midpoint", "Spans of the levels"]
    figure.legend([average, fit, midpoint, levels], names, loc="outside lower center", ncols=4)
    return figure


def by_group(values: Mapping[str, np.ndarray], label: str, *, medians: bool = False) -> "Figure":
    """Each group's values, with their mean and its standard error, or their median and quartiles."""
    figure, ((axes,),) = new_figure(size=(min(3.2 + 0.9 * len(values), 11), 3.8))
    names = []
    for number, (name, members) in enumerate(values.items()):
        members = members[np.isfinite(members)]
        names.append(f"{short(name, 14)}\n({len(members)})")
        scatter = np.random.default_rng(0).uniform(-0.17, 0.17, len(members))
        axes.plot(number + scatter, members, "o", ms=4.5, alpha=0.75, color=nth_colour(number), mew=0)
        if len(members) > 1:
            error = members.std(ddof=1) / math.sqrt(len(members)) * np.array([-1, 0, 1])
            low, middle, high = np.percentile(members, [25, 50, 75]) if medians else members.mean() + error
            axes.errorbar(number + 0.3, middle, [[middle - low], [high - middle]], fmt="k_", ms=12, capsize=3)
    axes.set_xticks(range(len(names)), names, rotation=90 if len(names) > 8 else 0)
    axes.set(ylabel=label, xlim=(-0.5, len(names) - 0.4), xlabel="Group (electrodes)")
    return figure


def somatotopic_map(
    xy_mm: np.ndarray, sites: Sequence[StimulationSite], axis: np.ndarray, borders: Borders | None
) -> "Figure":
    """Every electrode's effects: colour for the segment, shape for the side, size for the threshold."""
    from matplotlib.lines import Line2D

    figure, ((axes,),) = new_figure(size=(7.6, 5.6))
    placed = xy_mm[np.isfinite(xy_mm).all(axis=1)]
    extent_mm = max(float(np.ptp(placed, axis=0).max()), 0.4)
    largest = min(16.0, 150 / math.sqrt(len(placed)))  # points across
    segments = list(dict.fromkeys(site.segment for site in sites))
    measured_ua = [site.threshold_ua for site in sites if site.threshold_ua > 0] or [1.0]

    def size(threshold_ua: float) -> float:
        return largest * (max(math.sqrt(min(measured_ua) / threshold_ua), 0.3) if threshold_ua > 0 else 0.6)

    axes.plot(*placed.T, ".", color="#bbbbbb", ms=3)
    for site in sites:
        sharing = [other for other in sites if other.channel == site.channel]
        shift_mm = 0.03 * extent_mm * (sharing.index(site) - (len(sharing) - 1) / 2)
        look = {
            "color": nth_colour(segments.index(site.segment)),
            "ms": size(site.threshold_ua),
            "mec": "white",
        }
        axes.plot(xy_mm[site.channel, 0] + shift_mm, xy_mm[site.channel, 1], _MARKERS[site.side], **look)
    middle_mm = placed.mean(axis=0)
    for border in borders.borders if borders else ():
        foot_mm = middle_mm + (border.position_mm - middle_mm @ axis) * axis
        axes.axline(foot_mm, foot_mm + 0.01 * np.array([-axis[1], axis[0]]), color="black", ls="--", lw=1)
    axes.set(xlabel="x (mm)", ylabel="y (mm)")
    axes.set_aspect("equal", "datalim")
    keys = [(short(name), "o", nth_colour(number), 9.0) for number, name in enumerate(segments)]
    keys += [(side, _MARKERS[side], GREY, 9.0) for side in dict.fromkeys(s.side for s in sites) if side]
    ends_ua = sorted({min(measured_ua), max(measured_ua)})
    keys += [(f"{ua:g} µA", "o", GREY, size(ua)) for ua in ends_ua if len(ends_ua) > 1]
    handles = [Line2D([], [], ls="", label=n, marker=m, color=c, ms=s, mew=0) for n, m, c, s in keys]
    figure.legend(handles=handles, loc="outside right upper", labelspacing=0.9, ncols=1 + len(keys) // 18)
    return figure


def border_model(along_mm: np.ndarray, segments: Sequence[str], borders: Borders, axis_name: str) -> "Figure":
    """The chance of each segment along the axis, over a row of ticks for each one's sites."""
    figure, ((axes,),) = new_figure(size=(7.6, 3.8))
    grid_mm = np.linspace(along_mm.min(), along_mm.max(), 400)
    for number, (name, chance) in enumerate(
        zip(borders.segments, borders.probabilities(grid_mm).T, strict=True)
    ):
        axes.plot(grid_mm, chance, color=nth_colour(number), label=short(name))
        own_mm = along_mm[np.array(segments) == name]
        axes.plot(
            own_mm, np.full(len(own_mm), -0.07 * (number + 1)), "|", color=nth_colour(number), ms=8, mew=1.5
        )
    for border in borders.borders:
        axes.axvline(border.position_mm, color="black", linestyle="--", linewidth=1)
    axes.set(xlabel=f"Position along {axis_name} (mm)", ylabel="Probability", yticks=[0, 0.25, 0.5, 0.75, 1])
    figure.legend(loc="outside right upper", ncols=1 + len(borders.segments) // 15)
    return figure
