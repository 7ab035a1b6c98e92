"""The computations of `analyze links`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from rtlfp import limits
from rtlfp.dsp.bands import design_band
from rtlfp.errors import InputError
from rtlfp.methods.links.compute import Peaks, RunTracker, correlation_peaks, link_modes
from rtlfp.methods.links.offline.fits import SPLIT_S, ModeFit, fit_modes
from rtlfp.methods.links.settings import LinkRule, LinksPlan, make_plan
from rtlfp.methods.parallel import map_jobs
from rtlfp.methods.study import bridged, column_shares, zero_phase
from rtlfp.model.labelled import Axes
from rtlfp.settings.section import Duration

_SURROGATE_CHANNELS = 12  # of the rows and of the columns, for each two windows
_MAX_SURROGATE_DRAWS = 2000
_MIN_SURROGATES = 100  # for a threshold


class LinkOptions(LinkRule):
    """The options of `find_links`: the live rule, and what only a whole recording allows."""

    split_s: Annotated[
        Duration | None,
        Meta(description="The delay between the two modes. Unset: where two fitted Gaussians cross."),
    ] = None
    surrogates: Annotated[
        int, Meta(ge=0, le=10**6, description="About how many pairs from different times to draw.")
    ] = 10_000
    surrogate_percentile: Annotated[
        Annotated[float, Meta(ge=50, le=100)] | None,
        Meta(description="Take this percentile of the surrogates' w as the threshold, such as 99.9."),
    ] = None


class LinkRuns(NamedTuple):
    """Each pair's stretches of consecutive linked windows, one entry a run."""

    pair: Annotated[np.ndarray, Axes("run")]
    first_window: Annotated[np.ndarray, Axes("run")]
    lifetime: Annotated[np.ndarray, Axes("run", unit="windows")]
    mode: Annotated[np.ndarray, Axes("run")]  # 1 or 2, or 3 for mixed


@dataclass(frozen=True)
class Links:
    """What `find_links` found.

    Attributes
    ----------
    plan, rate_hz
        The band, and the sizes in samples. Window k starts at sample `k * plan.step`.
    pairs
        The row's and the column's channel, as (pair, 2).
    w, delay_s, r, antiphase, modes
        Each is (window, pair). A delay is positive where the row leads, and NaN where there is damage.
        A mode of 0 means no link.
    surrogate_w, surrogate_delay_s
        The same for pairs from different times.
    threshold, split_s, mode_fit
        The threshold and the split in use, and the Gaussians where there are enough links.
    filtered
        The band-passed samples, with NaN through damage.
    """

    plan: LinksPlan
    rate_hz: float
    pairs: Annotated[np.ndarray, Axes("pair", "side")]
    w: Annotated[np.ndarray, Axes("window", "pair")]
    delay_s: Annotated[np.ndarray, Axes("window", "pair", unit="s")]
    r: Annotated[np.ndarray, Axes("window", "pair")]
    antiphase: Annotated[np.ndarray, Axes("window", "pair")]
    modes: Annotated[np.ndarray, Axes("window", "pair")]
    runs: LinkRuns
    surrogate_w: Annotated[np.ndarray, Axes("surrogate")]
    surrogate_delay_s: Annotated[np.ndarray, Axes("surrogate", unit="s")]
    threshold: Annotated[float, Axes()]
    split_s: Annotated[float, Axes(unit="s")]
    mode_fit: ModeFit | None
    filtered: np.ndarray


class _Windows:
    """The filtered signal's windows, and the channels that are paired in them."""

    def __init__(
        self, shape: tuple[int, ...], plan: LinksPlan, against: Sequence[int], absolute: bool
    ) -> None:
        if len(shape) != 2 or shape[0] < plan.window:
            raise InputError(
                f"Links need a window of {plan.window} samples by channels, and there are {shape[0]}. "
                "Give a longer recording, or a shorter window."
            )
        everything = np.arange(shape[1])
        self._rows, self._columns = np.delete(everything, against), np.unique(everything[list(against)])
        self._plan, self._absolute, self._all_pairs = plan, absolute, not len(against)
        if self._all_pairs:
            self._columns = self._rows
        self.count = (shape[0] - plan.window) // plan.step + 1
        size = math.comb(shape[1], 2) if self._all_pairs else len(self._rows) * len(self._columns)
        if not size:
            raise InputError(
                "There is no pair of channels. Select two or more, and leave some out of --against."
            )
        if size > limits.MAX_LINK_PAIRS or size * self.count > limits.MAX_LINK_VALUES:
            raise InputError(
                f"{size:,} pairs in {self.count:,} windows are too many. "
                "Take fewer channels, one group against another, or a part of the recording."
            )
        grid = np.ones((len(self._rows), len(self._columns)), bool)
        self._cells = np.nonzero(np.triu(grid, 1) if self._all_pairs else grid)
        self.pairs = np.column_stack([self._rows[self._cells[0]], self._columns[self._cells[1]]])
        self.filtered = np.empty(shape, np.float32)

    def _window(self, number: int, channels: np.ndarray) -> np.ndarray:
        return self.filtered[number * self._plan.step :][: self._plan.window, channels]

    def _correlate(self, rows: np.ndarray, columns: np.ndarray | None) -> Peaks:
        return correlation_peaks(rows, columns, span=self._plan.span, absolute=self._absolute)

    def peaks(self, number: int) -> list[np.ndarray]:
        columns = None if self._all_pairs else self._window(number, self._columns)
        return [values[self._cells] for values in self._correlate(self._window(number, self._rows), columns)]

    def surrogates(self, wanted: int) -> np.ndarray:
        """w and the lag, as (2, surrogate), of different channels in windows that do not overlap."""
        rng, apart = np.random.default_rng(0), math.ceil(self._plan.window / self._plan.step)
        sizes = [min(len(channels), _SURROGATE_CHANNELS) for channels in (self._rows, self._columns)]
        draws = min(math.ceil(wanted / math.prod(sizes)), _MAX_SURROGATE_DRAWS)
        cells = rng.choice(self.count**2, min(self.count**2, 4 * draws), replace=False)
        times = np.column_stack(np.divmod(cells, self.count))
        jobs = [
            (time, rng.choice(self._rows, sizes[0], False), rng.choice(self._columns, sizes[1], False))
            for time in times[np.abs(times[:, 0] - times[:, 1]) >= apart][:draws]
        ]

        def draw(job: tuple[np.ndarray, np.ndarray, np.ndarray]) -> np.ndarray:
            (first, second), rows, columns = job
            peaks = self._correlate(self._window(first, rows), self._window(second, columns))
            return np.stack([peaks.w, peaks.delay])[:, np.isfinite(peaks.w) & (rows[:, None] != columns)]

        return np.hstack([np.empty((2, 0), np.float32), *map_jobs(draw, jobs, "Surrogates")])


def find_runs(modes: np.ndarray) -> LinkRuns:
    """The runs in modes of (window, pair), in the order of their pairs."""
    tracker = RunTracker(modes.shape[1:])
    found: list[list[np.ndarray]] = []
    for number, following in enumerate([*modes, np.zeros_like(modes[0])]):
        ended = np.flatnonzero((tracker.lifetime > 0) & (following == 0))
        found.append([ended, number - tracker.lifetime[ended], tracker.lifetime[ended], tracker.mode[ended]])
        tracker.push(following)
    columns = np.hstack(found)
    return LinkRuns(*columns[:, np.argsort(columns[0], kind="stable")])


def _threshold(options: LinkOptions, surrogate_w: np.ndarray) -> float:
    if options.surrogate_percentile is None:
        return options.threshold
    if len(surrogate_w) < _MIN_SURROGATES:
        raise InputError(
            f"A threshold needs {_MIN_SURROGATES} surrogates, and there are {len(surrogate_w)}. "
            "Give a longer recording, ask for more surrogates, or set the threshold yourself."
        )
    return float(np.percentile(surrogate_w, options.surrogate_percentile))


def find_links(
    samples: np.ndarray,
    rate_hz: float,
    options: LinkOptions | None = None,
    *,
    against: Sequence[int] = (),
    damaged: np.ndarray | None = None,
) -> Links:
    """Links, their modes and their runs, beside surrogates (Asher et al.).

    Parameters
    ----------
    samples
        As (sample, channel), with the mains already notched. NaN counts as damage.
    rate_hz
        The sampling rate.
    options
        The band, the windows and the rule for a link. By default, the paper's.
    against
        Channels by index, each of which is paired with each of the others. By default, all pairs.
    damaged
        Which samples cannot be trusted.
    """
    options = options or LinkOptions()
    plan = make_plan(options, rate_hz)
    windows = _Windows(samples.shape, plan, list(against), options.peak == "absolute")
    sos = design_band(plan.band_hz, rate_hz)

    def fill(columns: slice) -> None:
        values, bad = bridged(samples, damaged, columns)
        windows.filtered[:, columns] = np.where(bad, np.nan, zero_phase(sos, values))

    def seconds(lags: np.ndarray) -> np.ndarray:
        return (lags.astype(float) / rate_hz).astype(np.float32)

    map_jobs(fill, column_shares(samples), "Filtering")
    surrogate_w, surrogate_lags = windows.surrogates(options.surrogates)
    threshold = _threshold(options, surrogate_w)
    peaks = map_jobs(windows.peaks, range(windows.count), "Correlating")
    w, lags, r, antiphase = (np.array(values) for values in zip(*peaks, strict=True))
    delay_s = seconds(lags)
    fit = fit_modes(delay_s[link_modes(w, delay_s, threshold, options.max_delay_s, SPLIT_S) > 0], rate_hz)
    split_s = options.split_s or (fit.crossing_s if fit and math.isfinite(fit.crossing_s) else SPLIT_S)
    modes = link_modes(w, delay_s, threshold, options.max_delay_s, split_s)
    found = (
        w,
        delay_s,
        r,
        antiphase & (modes > 0),
        modes,
        find_runs(modes),
        surrogate_w,
        seconds(surrogate_lags),
    )
    return Links(plan, rate_hz, windows.pairs, *found, threshold, split_s, fit, windows.filtered)
