"""The figures of `analyze links`."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from rtlfp.methods.links.compute import FIRST, MIXED, SECOND
from rtlfp.methods.links.offline.compute import Links
from rtlfp.methods.links.offline.fits import power_law
from rtlfp.methods.links.offline.groups import MODE_NAMES, GroupLinks
from rtlfp.reports import COLOURS, DIVERGING, GREY, channel_ticks, new_figure, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_POINTS = 5000
_MAX_GROUPS = 7
_LOG_FROM = 100  # links in one bin, from which a rare mode would not show on a linear axis
_MODE_COLOUR = {FIRST: COLOURS[0], SECOND: COLOURS[1], MIXED: COLOURS[2], 0: GREY}
_DASHED = {"color": "black", "linestyle": "--", "linewidth": 1}


def _some(count: int) -> np.ndarray:
    return np.random.default_rng(0).choice(count, min(count, _MAX_POINTS), replace=False)


def significance(links: Links, max_delay_s: float) -> "Figure":
    figure, ((wide, near, spread),) = new_figure(1, 3, (3.8, 3.6), sharey=True)
    known = np.isfinite(links.w)
    kinds = [("Same time", links.w[known], links.delay_s[known], COLOURS[0])]
    if len(links.surrogate_w):
        kinds.append(("Surrogates", links.surrogate_w, links.surrogate_delay_s, COLOURS[1]))
    top = max(1.35 * links.threshold, *(1.04 * w.max() for _, w, _, _ in kinds))
    edges = np.linspace(0, top, 61 if known.sum() > 2000 else 26)
    for name, w, delay_s, colour in reversed(kinds):
        for axes, reach_s in ((wide, np.inf), (near, 2 * max_delay_s)):
            inside = np.flatnonzero(np.abs(delay_s) <= reach_s)
            some = inside[_some(len(inside))]
            alpha = min(0.8, 25 / math.sqrt(len(some) + 1))
            axes.plot(1000 * delay_s[some], w[some], ".", color=colour, alpha=alpha, markersize=4, mew=0)
        shares = 100 * np.histogram(w, edges)[0] / len(w)
        spread.stairs(shares, edges, orientation="horizontal", color=colour, label=name, linewidth=1.6)
    limit_ms = 1000 * max_delay_s
    for axes in (wide, near):
        axes.plot(
            limit_ms * np.array([-1, -1, 1, 1]), [edges[-1], *[links.threshold] * 2, edges[-1]], **_DASHED
        )
    wide.set(xlabel="τ* (ms)", ylabel="w", ylim=edges[[0, -1]], title="All lags")
    near.set(xlabel="τ* (ms)", xlim=(-2 * limit_ms, 2 * limit_ms), title="Near 0")
    spread.axhline(links.threshold, **_DASHED)
    spread.set(xlabel="Windows in the bin (%)", title="Distribution of w")
    spread.legend(loc="upper right")
    return figure


def examples(links: Links, labels: Sequence[str], start_s: float) -> "Figure":
    kinds = {mode: (links.modes == mode) & np.isfinite(links.w) for mode in (FIRST, SECOND, 0)}
    kinds = {mode: cells for mode, cells in kinds.items() if cells.any()}
    figure, (row,) = new_figure(1, len(kinds), (3.8, 3.3) if len(kinds) > 1 else (6.4, 3.6), sharey=True)
    plan = links.plan
    for axes, (mode, cells) in zip(row, kinds.items(), strict=True):
        places = np.flatnonzero(cells)
        middle = places[np.argpartition(links.w[cells], len(places) // 2)[len(places) // 2]]
        window, pair = cell = divmod(int(middle), len(links.pairs))
        x, y = scipy.stats.zscore(links.filtered[window * plan.step :][: plan.window, links.pairs[pair]]).T
        r = scipy.signal.correlate(y, x)[plan.window - 1 - plan.span : plan.window + plan.span] / plan.window
        lags_ms, delay_ms = (
            1000 * np.arange(-plan.span, plan.span + 1) / links.rate_hz,
            1000 * links.delay_s[cell],
        )
        axes.plot(lags_ms, r, color=_MODE_COLOUR[mode], linewidth=0.8)
        axes.plot(delay_ms, links.r[cell], "o", color="black", markersize=4)
        kind = f"{MODE_NAMES[mode].capitalize()} mode" if mode else "No link"
        names = ", ".join(short(labels[k], 14) for k in links.pairs[pair])
        place = f"{names} at {start_s + window * plan.step / links.rate_hz:.1f} s"
        axes.set(xlabel="Lag (ms)", title=f"{kind}: w = {links.w[cell]:.1f}, τ* = {delay_ms:.0f} ms\n{place}")
    row[0].set_ylabel("Cross-correlation R")
    return figure


def matrices(
    pairs: np.ndarray, shares: np.ndarray, delays_s: np.ndarray, labels: Sequence[str], mirrored: bool
) -> "Figure":
    if mirrored:
        pairs, shares, delays_s = (
            np.r_[pairs, pairs[:, ::-1]],
            np.r_[shares, shares],
            np.r_[delays_s, -delays_s],
        )
    (rows, down), (columns, across) = (np.unique(channels, return_inverse=True) for channels in pairs.T)
    figure, (panels,) = new_figure(1, 2, (5.6, 4.6))
    reach_ms = 1000 * np.nanmax(np.abs(delays_s), initial=0.001)
    styles: list[tuple[Any, str, dict[str, Any]]] = [
        (100 * shares, "Linked windows (%)", {"vmin": 0, "vmax": 100 * np.nanmax(shares) or 100}),
        (
            1000 * delays_s,
            "Delay (ms); positive: the row leads",
            {"cmap": DIVERGING, "clim": (-reach_ms, reach_ms)},
        ),
    ]
    for axes, title, (values, label, colouring) in zip(panels, ("Links", "Delays"), styles, strict=True):
        matrix = np.full((len(rows), len(columns)), np.nan)
        matrix[down, across] = values
        figure.colorbar(axes.imshow(matrix, interpolation="nearest", aspect="auto", **colouring), label=label)
        axes.set(title=title, facecolor="0.7", xlabel="Column", ylabel="Row")
        channel_ticks(axes.xaxis, [labels[k] for k in columns], 10)
        channel_ticks(axes.yaxis, [labels[k] for k in rows], 10)
    return figure


def modes(links: Links, max_delay_s: float) -> "Figure":
    figure, ((signed, sizes),) = new_figure(1, 2, (5.4, 3.6))
    lags = math.floor(min(max_delay_s * links.rate_hz, links.plan.span) + 1e-6)
    width = max(1, lags // 50) | 1  # whole samples to a bin, with one centred on 0
    count, bin_ms = math.ceil(lags / width), 1000 * width / links.rate_hz
    edges_ms = bin_ms * (np.arange(-count, count + 2) - 0.5)
    delays_ms = [1000 * links.delay_s[links.modes == mode] for mode in (FIRST, SECOND)]
    look = {"stacked": True, "color": [_MODE_COLOUR[FIRST], _MODE_COLOUR[SECOND]]}
    signed.hist(delays_ms, edges_ms, label=["First mode", "Second mode"], **look)
    heights = sizes.hist([np.abs(part) for part in delays_ms], edges_ms[count:], **look)[0]
    sizes.axvline(1000 * links.split_s, label=f"Split, {1000 * links.split_s:.1f} ms", **_DASHED)
    if links.mode_fit and math.isfinite(links.mode_fit.crossing_s):
        along_ms = np.linspace(edges_ms[count], edges_ms[-1], 600)
        curves = np.count_nonzero(links.modes) * bin_ms / 1000 * links.mode_fit.densities(along_ms / 1000)
        sizes.plot(along_ms, curves, color="black", linewidth=1.2)[0].set_label("Gaussians")
    for axes, label in ((signed, "τ* (ms)"), (sizes, "|τ*| (ms)")):
        if (most := np.max(heights)) > _LOG_FROM:
            axes.set(xlabel=label, ylabel="Links", yscale="log", ylim=(0.5, 4 * most))
        else:
            axes.set(xlabel=label, ylabel="Links", ylim=(0, 1.3 * most))
            axes.yaxis.get_major_locator().set_params(integer=True)
        axes.legend(loc="upper right")
    return figure


def busiest(pooled: Sequence[GroupLinks]) -> list[GroupLinks]:
    """As many pairs of groups as a figure can show, in their own order."""
    order = np.argsort([-len(group.delays_s) for group in pooled], kind="stable")
    return [pooled[k] for k in sorted(order[:_MAX_GROUPS])]


def _name(group: GroupLinks) -> str:
    if group.row == group.column:
        return f"within {short(group.row)}"
    return f"{short(group.row, 14)} – {short(group.column, 14)}"


def lifetimes(pooled: Sequence[GroupLinks], longest: int, step_s: float) -> "Figure":
    figure, ((axes,),) = new_figure(size=(8.4, 4.0))
    for group, colour in zip(pooled, COLOURS, strict=False):
        values, counts = np.unique(group.lifetimes, return_counts=True)
        fitted = math.isfinite(group.law.exponent)
        label = f"{_name(group)}: n = {counts.sum():,}" + f", exponent {group.law.exponent:.2f}" * fitted
        axes.plot(values, counts / max(counts.sum(), 1), "o", color=colour, markersize=4, label=label)
        if fitted:
            chances = power_law(group.law.exponent, longest)[: values.max()]
            axes.plot(1 + np.arange(len(chances)), chances, color=colour, linewidth=1)
    rarest = 1 / max(10, *(len(group.lifetimes) for group in pooled))
    axes.set(xlim=(0.85, 1.2 * longest), ylim=(rarest / 3, 1.4), xscale="log", yscale="log")
    axes.set(xlabel=f"Lifetime (windows, {step_s:.4g} s apart)", ylabel="Share of runs")
    figure.legend(loc="outside right upper")
    return figure


def groups(pooled: Sequence[GroupLinks]) -> "Figure":
    figure, ((linked, make_up, delays),) = new_figure(1, 3, (3.8, 1.9 + 0.35 * len(pooled)), sharey=True)
    places, left = np.arange(len(pooled)), np.zeros(len(pooled))
    linked.barh(places, [100 * len(group.delays_s) / max(group.windows, 1) for group in pooled], color=GREY)
    linked.set(xlabel="Linked windows (%)", xlim=(0, None), ylim=(len(pooled) - 0.4, -0.6))
    linked.set_yticks(places, [_name(group) for group in pooled])
    for mode, name in MODE_NAMES.items():
        shares = [100 * np.sum(group.run_modes == mode) / max(len(group.run_modes), 1) for group in pooled]
        make_up.barh(places, shares, left=left, color=_MODE_COLOUR[mode], label=name.capitalize())
        left = left + shares
    make_up.set(xlabel="Runs by mode (%)", xlim=(0, 100))
    for sign, name, colour in ((1, "Row leads", COLOURS[3]), (-1, "Column leads", COLOURS[4])):
        means_ms = np.nan_to_num([1000 * group.mean_delay_s(sign) for group in pooled])
        delays.barh(places - 0.2 * sign, means_ms, 0.4, color=colour, label=name)
    delays.set(xlabel="Mean delay (ms)", xlim=(0, None))
    for axes in (make_up, delays):
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=1, handlelength=1.2)
    return figure


def spectra(frequencies_hz: np.ndarray, by_group: Mapping[str, np.ndarray]) -> "Figure":
    figure, ((axes,),) = new_figure(size=(7.6, 3.8))
    for group, power in list(by_group.items())[: len(COLOURS)]:
        axes.plot(frequencies_hz, 10 * np.log10(np.where(power > 0, power, np.nan)), label=short(group))
    axes.set(xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)", xlim=(0, frequencies_hz[-1]))
    figure.legend(loc="outside right upper")
    return figure
