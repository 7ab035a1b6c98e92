"""The figures of `analyze phase`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rtlfp.methods.phase.compute.ranks import between_groups
from rtlfp.methods.phase.offline.compute import SegmentLags
from rtlfp.model.geometry import ElectrodeArray
from rtlfp.reports import COLOURS, DIVERGING, GREY, channel_ticks, draw_array, new_figure, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

States = Mapping[str, SegmentLags]

_COLOUR = {"all": COLOURS[0], "rest": COLOURS[0], "move": COLOURS[1]}
_LEADS, _LAGS = "#B2182B", "#2166AC"  # the ends of the diverging colour map


def _reach(values: Sequence[np.ndarray], percentile: float = 98) -> float:
    sizes = np.abs(np.concatenate([np.ravel(part) for part in values]))
    return max(float(np.nanpercentile(sizes, percentile)), 0.025)


def _few_ticks(axes: Any, integer: bool = False) -> None:
    from matplotlib.ticker import MaxNLocator

    top = axes.get_ylim()[1]
    axes.set_yticks([at for at in MaxNLocator(4, integer=integer).tick_values(0, top) if 0 < at <= top])


def histograms(states: States, labels: Sequence[str], pairs: Sequence[tuple[int, int]]) -> "Figure":
    figure, (row,) = new_figure(1, len(pairs), (3.9, 3.4) if len(pairs) > 1 else (6.4, 3.8))
    for axes, pair in zip(row, pairs, strict=True):
        for state, lags in states.items():
            counts, lag = lags.histograms.histogram(*pair), lags.pooled.lag[pair]
            shares = 100 * counts / max(counts.sum(), 1)
            label = f"{state}: {lag:+.4f} rad" if np.isfinite(lag) else f"{state}: no data"
            axes.stairs(shares, lags.histograms.edges_rad, color=_COLOUR[state], label=label, linewidth=1.1)
            axes.plot(lag, 1.04 * shares.max(), "v", color=_COLOUR[state])
        axes.axvline(0, ymax=0.8, color=GREY, linewidth=0.6, zorder=0)
        axes.set(xlabel="Phase difference (rad)", ylabel="Samples in the bin (%)", xlim=(-np.pi, np.pi))
        axes.set(title=" − ".join(short(labels[k], 16) for k in pair), ylim=(0, 1.28 * axes.get_ylim()[1]))
        axes.legend(loc="upper left")
    return figure


def matrices(states: States, labels: Sequence[str]) -> "Figure":
    figure, grid = new_figure(2, len(states), (5.2, 4.3) if len(states) > 1 else (6.2, 4.8))
    reach = _reach([lags.pooled.lag for lags in states.values()])
    styles: list[tuple[Any, str, dict[str, Any]]] = [
        ("lag", "Lag of row over column (rad)", {"cmap": DIVERGING, "vmin": -reach, "vmax": reach}),
        ("locking", "Phase-locking value", {"vmin": 0, "vmax": 1}),
    ]
    for row, (name, label, colouring) in zip(grid, styles, strict=True):
        for axes, (state, lags) in zip(row, states.items(), strict=True):
            image = axes.imshow(getattr(lags.pooled, name), interpolation="nearest", **colouring)
            axes.set(title=f"{name.capitalize()}, {state}", facecolor="0.7", xlabel="Column", ylabel="Row")
            channel_ticks(axes.xaxis, labels, 10)
            channel_ticks(axes.yaxis, labels, 10)
        figure.colorbar(image, ax=row, label=label, shrink=0.85)
    return figure


def groups(states: States, array: ElectrodeArray) -> "Figure":
    figure, (row,) = new_figure(1, len(states), (5.2, 4.6))
    reach = _reach([lags.ranking.group_lead for lags in states.values()], 100)
    for axes, (state, lags) in zip(row, states.items(), strict=True):
        ranking = lags.ranking
        discs = draw_array(axes, array, ranking.group_lead, cmap=DIVERGING, clim=(-reach, reach))
        for index, xy_mm in zip(array.indices, array.xy_mm, strict=True):
            if ranking.group[index]:
                colour = "white" if abs(ranking.group_lead[index]) > 0.6 * reach else "black"
                size = min(11, 85 / np.sqrt(len(array.indices)))
                axes.text(*xy_mm, ranking.group[index], ha="center", va="center", color=colour, fontsize=size)
        axes.set_title(f"{short(array.name)}, {state}: {ranking.group.max()} groups in all")
    figure.colorbar(discs, ax=row, label="Lead of the group (rad)", shrink=0.85)
    return figure


def _compass(axes: Any, lags_rad: np.ndarray, reach: float) -> None:
    """One arrow for each other group. Numbers go on those that are far enough apart to be read."""
    named: list[complex] = []
    for index in np.argsort(-np.abs(lags_rad)):
        if np.isfinite(lag := lags_rad[index]):
            look = {"arrowstyle": "-|>", "color": _LEADS if lag > 0 else _LAGS, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", (lag, abs(lag)), (0, 0), arrowprops=look)
            outward = (abs(lag) - 1j * np.sign(lag)) / np.hypot(lag, 1)  # from the spiral of the tips
            place = (abs(lag) + 0.08 * reach * outward) * np.exp(1j * lag)
            if abs(lag) > 0.2 * reach and all(abs(place - other) > 0.13 * reach for other in named):
                axes.text(np.angle(place), abs(place), index + 1, ha="center", va="center", fontsize=8.5)
                named.append(place)
    axes.set_rlim(0, 1.18 * reach)
    axes.set_thetagrids([0, 90, 180, 270], ["0", "π/2", "±π", "−π/2"])
    _few_ticks(axes)
    axes.yaxis.set_major_formatter("{x:g} rad")
    axes.set_rlabel_position(250 if np.nansum(lags_rad) > 0 else 110)  # away from the arrows
    axes.tick_params(axis="y", labelsize=8, labelcolor=GREY)


def compasses(states: States, labels: Sequence[str]) -> "Figure":
    figure, grid = new_figure(len(states), 2, (4.4, 4.0), subplot_kw={"projection": "polar"})
    for row, (state, lags) in zip(grid, states.items(), strict=True):
        group = lags.ranking.group
        used = np.flatnonzero(group)
        between = between_groups(lags.averaged[np.ix_(used, used)], group[used] - 1)
        reach = _reach([between[[0, -1]]], 100)
        np.fill_diagonal(between, np.nan)
        for axes, number in zip(row, (1, len(between)), strict=True):
            _compass(axes, between[number - 1], reach)
            members = short(", ".join(labels[k] for k in np.flatnonzero(group == number).tolist()), 26)
            axes.set_title(f"{state}: group {number} of {len(between)}\nchannels: {members}")
    return figure


def segment_leads(states: States, labels: Sequence[str]) -> "Figure":
    figure, grid = new_figure(2, len(states), (10.4 / len(states), 2.9), sharex="col", sharey="row")
    for (top, bottom), (state, lags) in zip(grid.T, states.items(), strict=True):
        order = [k for k in np.argsort(lags.ranking.rank) if lags.ranking.rank[k]]
        leads, places, colour = lags.leads[:, order], np.arange(len(order)), _COLOUR[state]
        faint = min(0.6, 12 / np.sqrt(leads.size))
        top.plot(
            np.tile(places, len(leads)), leads.ravel(), ".", color=colour, alpha=faint, markeredgewidth=0
        )
        top.plot(places, lags.ranking.lead[order], color="black")
        top.axhline(0, color=GREY, linewidth=0.6)
        top.set(title=f"{state}: {len(leads)} segments", ylabel="Lead (rad)")
        bottom.bar(places, 100 * (leads > 0).sum(axis=0) / np.isfinite(leads).sum(axis=0), color=colour)
        bottom.axhline(50, color=GREY, linewidth=0.6)
        bottom.set(xlabel="Channel, leaders first", ylabel="Segments leading (%)", ylim=(0, 100))
        channel_ticks(bottom.xaxis, [labels[k] for k in order], 24)
    return figure


def waves(by_state: Mapping[str, Mapping[str, np.ndarray]], least: float) -> "Figure":
    """A window is a wave where its directionality is above `least`."""
    figure, ((flat, speed, strength),) = new_figure(1, 3, (3.7, 3.6))
    flat.remove()
    rose: Any = figure.add_subplot(1, 3, 1, projection="polar")
    chosen = {state: windows["directionality"] > least for state, windows in by_state.items()}
    speeds = np.concatenate([by_state[state]["speed"][some] for state, some in chosen.items()])
    fastest = 1.5 * np.percentile(speeds, 95) if len(speeds) else 1
    for state, windows in by_state.items():
        look = {"color": _COLOUR[state], "alpha": 0.6, "label": state}
        rose.hist(windows["direction"][chosen[state]], np.linspace(-np.pi, np.pi, 37), **look)
        speed.hist(np.minimum(windows["speed"][chosen[state]], fastest), np.linspace(0, fastest, 31), **look)
        strength.hist(windows["directionality"].clip(0, 1), np.linspace(0, 1, 21), **look)
    rose.set(title="Direction of travel (windows)", ylim=(0, max(1, rose.get_ylim()[1])))
    rose.set_thetagrids([0, 90, 180, 270], ["0°\n+x", "90°, +y", "180°", "−90°"])
    rose.tick_params(axis="x", pad=8)
    rose.tick_params(axis="y", labelsize=8, labelcolor=GREY)
    speed.set(xlabel="Speed (m/s)", ylabel="Windows", title="Speed")
    strength.axvline(least, color="black", linestyle="--", linewidth=1)
    strength.set(xlabel="Directionality", ylabel="Windows", title="Directionality", xlim=(0, 1))
    for axes in (rose, speed, strength):
        _few_ticks(axes, integer=True)
    strength.legend(loc="upper left")
    return figure
