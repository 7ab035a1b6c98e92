"""Rolling recurrence networks of every band and channel."""

import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from rtlfp import limits
from rtlfp.analysers.base import Analyser, Unsuitable
from rtlfp.dsp.bands import BandFilters, design_band, fits, group_delay_s
from rtlfp.dsp.history import Health, History
from rtlfp.dsp.reference import Reference
from rtlfp.errors import InputError, listing
from rtlfp.methods.embedding import Embedding, estimate_embedding, spaced_channels
from rtlfp.methods.recurrence import Networks, rolling_recurrence
from rtlfp.methods.recurrence.networks import Norm, network_shape
from rtlfp.methods.recurrence.presets import PRESETS, PresetBand, PresetName
from rtlfp.model.message import Fields
from rtlfp.model.signal import Signal, SignalInfo, whole_samples
from rtlfp.settings.section import Band, Duration, ReferenceKind, Section, Selection

_NETWORKS_PER_THREAD_S = 10_000  # of 400 samples: about half of what one core can do
_FITTED_S = 60.0  # of signal, for tau and m


class RecurrenceSettings(Section):
    """The `recurrence` topic: networks of delay-embedded windows."""

    preset: Annotated[
        PresetName, Meta(description='Which paper\'s values fill the unset keys: "bands" or "complexity".')
    ] = "bands"
    channels: Annotated[Selection, Meta(description="The channels to measure. Empty: all in use.")] = ()
    reference: Annotated[ReferenceKind, Meta(description="The reference.")] = "none"
    bands_hz: Annotated[
        Annotated[tuple[Band, ...], Meta(min_length=1, max_length=limits.MAX_RECURRENCE_BANDS)] | None,
        Meta(
            description="The bands; one from 0 is a low-pass. Unset: those of the preset that fit the rate."
        ),
    ] = None
    order: Annotated[
        Annotated[int, Meta(ge=1, le=10)] | None,
        Meta(description="The order of the Butterworth filters. Unset: 4, or 3 for complexity."),
    ] = None
    delays_s: Annotated[
        tuple[Duration, ...] | None,
        Meta(
            description="The embedding delay tau: one for all bands, or one for each. Unset: the preset's "
            "for its own bands, and a quarter of the middle frequency's period for others."
        ),
    ] = None
    dim: Annotated[
        Annotated[int, Meta(ge=1, le=limits.MAX_EMBEDDING_DIM)] | None,
        Meta(description="The embedding dimension m. Unset: 3, or 5 for complexity."),
    ] = None
    rate: Annotated[
        Annotated[float, Meta(gt=0, le=1)] | None,
        Meta(
            description="The recurrence rate, which sets the threshold. Unset: 0.05, or 0.03 for complexity."
        ),
    ] = None
    window_s: Annotated[
        Duration | None, Meta(description="The window's length. Unset: 0.4, or 0.15 for complexity.")
    ] = None
    step_s: Annotated[Duration, Meta(description="The time between two live windows.")] = 0.1
    norm: Annotated[
        Norm, Meta(description='The distance between states: "maximum", "euclidean" or "manhattan".')
    ] = "maximum"
    theiler_s: Annotated[
        float,
        Meta(ge=0, le=limits.MAX_WINDOW_S, description="States this close in time are never linked."),
    ] = 0.0
    threads: Annotated[
        Annotated[int, Meta(ge=1, le=256)] | None,
        Meta(description="Threads that share the live work. Unset: as many as it needs, up to one a core."),
    ] = None

    def __post_init__(self) -> None:
        count = len(self.bands_hz or PRESETS[self.preset].bands)
        if self.delays_s is not None and len(self.delays_s) not in (1, count):
            raise ValueError(f"delays_s must hold one delay, or one for each of the {count} bands")


@dataclass(frozen=True)
class PlannedBand:
    name: str
    band_hz: tuple[float, float]
    sos: np.ndarray
    delay: int


@dataclass(frozen=True)
class Plan:
    """The settings as they apply at one sampling rate. Sizes are in samples."""

    bands: tuple[PlannedBand, ...]
    order: int
    window: int
    dim: int
    rate: float
    norm: Norm
    theiler: int
    notes: tuple[str, ...]

    @property
    def longest_delay(self) -> int:
        """The longest tau worth a search: with it, a state of three samples spans half the window."""
        return max(1, self.window // 4)

    def networks(self, x: np.ndarray, band: int, hop: int = 1) -> Networks:
        """Measure `x`, which is already filtered to the band of that index."""
        delay = self.bands[band].delay
        return rolling_recurrence(
            x, self.window, hop, self.dim, delay, self.rate, norm=self.norm, theiler=self.theiler
        )


def _named_bands(settings: RecurrenceSettings, window_s: float, dim: int) -> list[PresetBand]:
    known = {band.band_hz: band for band in PRESETS[settings.preset].bands}
    bands = []
    for index, (low, high) in enumerate(settings.bands_hz or known):
        quarter_period_s = min(0.5 / max(low + high, 1e-9), window_s / (2 * dim))
        band = known.get((low, high)) or PresetBand(f"{low:g}-{high:g} Hz", (low, high), quarter_period_s)
        if settings.delays_s:
            band = band._replace(delay_s=settings.delays_s[index % len(settings.delays_s)])
        bands.append(band)
    return bands


def make_plan(settings: RecurrenceSettings, rate_hz: float) -> Plan:
    """Fill in the preset, leave out its bands that do not fit `rate_hz`, and check the rest."""
    preset = PRESETS[settings.preset]
    window_s, dim = settings.window_s or preset.window_s, settings.dim or preset.dim
    order = settings.order or preset.order
    wanted = _named_bands(settings, window_s, dim)
    kept = [band for band in wanted if settings.bands_hz or fits(band.band_hz, rate_hz)]
    if not kept:
        raise Unsuitable(f"No recurrence band fits a {rate_hz:g} Hz signal. Set bands_hz under [recurrence].")
    left_out = listing(band.name for band in wanted if band not in kept)
    note = (
        f"Recurrence bands that reach the Nyquist frequency of {rate_hz / 2:g} Hz are left out: {left_out}."
    )
    plan = Plan(
        bands=tuple(
            PlannedBand(name, edges, design_band(edges, rate_hz, order), whole_samples(tau, rate_hz))
            for name, edges, tau in kept
        ),
        order=order,
        window=whole_samples(window_s, rate_hz),
        dim=dim,
        rate=settings.rate or preset.rate,
        norm=settings.norm,
        theiler=whole_samples(settings.theiler_s, rate_hz) if settings.theiler_s else 0,
        notes=(note,) if len(kept) < len(wanted) else (),
    )
    try:
        _check_links(plan)
    except InputError as error:
        by_user = any((settings.window_s, settings.dim, settings.rate, settings.delays_s, settings.theiler_s))
        kind = InputError if by_user or settings.preset != "bands" else Unsuitable
        raise kind(f"[recurrence] at {rate_hz:g} Hz: {error}") from None
    return plan


def _check_links(plan: Plan) -> None:
    for band in plan.bands:
        shape = network_shape(plan.window, plan.dim, band.delay, plan.rate, plan.norm, plan.theiler)
        if shape.rank < shape.states + 2:  # the diagonal uses up the whole rate
            raise InputError(
                f"A window holds {shape.states} states, too few for any link at a rate of {plan.rate:g}. "
                "Raise window_s or rate."
            )


def with_estimates(
    settings: RecurrenceSettings, rate_hz: float, estimates: Sequence[Embedding]
) -> RecurrenceSettings:
    """Fill in the bands that fit the rate, and their tau and m, from one estimate for each.

    What the user set is kept. m is the bands' median, lowered until a state spans at most half the window.
    """
    plan = make_plan(settings, rate_hz)
    delays = [
        band.delay if settings.delays_s else found.delay or band.delay
        for band, found in zip(plan.bands, estimates, strict=True)
    ]
    dim = int(np.median([found.dim or plan.dim for found in estimates]))
    fitted = msgspec.structs.replace(
        settings,
        bands_hz=tuple(band.band_hz for band in plan.bands),
        delays_s=tuple(delay / rate_hz for delay in delays),
        dim=settings.dim or max(2, min(dim, plan.window // 2 // max(delays) + 1)),
    )
    try:
        make_plan(fitted, rate_hz)
    except InputError:  # the estimates leave too few states in so short a window
        return settings
    return fitted


def fit_embedding(settings: RecurrenceSettings, info: SignalInfo, signal: Signal) -> RecurrenceSettings:
    """Estimate tau and m from the first minute of `signal`, for a calibration."""
    plan, reference = (
        make_plan(settings, info.rate_hz),
        Reference(settings.reference, info, settings.channels),
    )
    signal = reference.process(signal.part(0, info.samples(_FITTED_S)))
    columns = spaced_channels(np.flatnonzero(~signal.faults.all(axis=0)))
    bands = BandFilters([band.sos for band in plan.bands], len(columns)).process(
        signal.samples.take(columns, 1)
    )
    bands[:, (signal.faults[:, columns] != 0) | signal.gaps[:, None]] = np.nan
    return with_estimates(settings, info.rate_hz, [estimate_embedding(x, plan.longest_delay) for x in bands])


class RecurrenceAnalyser(Analyser):
    """C, T and L of the newest window, as (band, channel).

    Attributes
    ----------
    active
        Which channels are measured. The others give NaN. They are still filtered, and can join at any time.
    """

    settings_type = RecurrenceSettings

    def __init__(self, settings: RecurrenceSettings, info: SignalInfo) -> None:
        self._reference = Reference(settings.reference, info, settings.channels)
        self._plan = plan = make_plan(settings, info.rate_hz)
        self._preset = settings.preset
        self.window, self.step, self.notes = plan.window, info.samples(settings.step_s), plan.notes
        channels = len(self._reference.info.channels)
        self.active = np.ones(channels, bool)
        self._filters = BandFilters([band.sos for band in plan.bands], channels)
        self._histories = [History(plan.window, channels) for _ in plan.bands]
        self._health = Health(channels)
        load = channels * len(plan.bands) * (plan.window / 400) ** 2 * info.rate_hz / self.step
        self._threads = settings.threads or min(math.ceil(load / _NETWORKS_PER_THREAD_S), os.cpu_count() or 1)
        self._map = ThreadPoolExecutor(self._threads, "recurrence").map if self._threads > 1 else map

    def feed(self, signal: Signal) -> None:
        signal = self._reference.process(signal)
        self._health.push(signal)
        for history, samples in zip(self._histories, self._filters.process(signal.samples), strict=True):
            history.push(samples)

    def measure(self) -> dict[str, Fields]:
        values = np.full((len(Networks._fields), len(self._histories), len(self.active)), np.nan)

        def fill(band: int, channels: np.ndarray) -> None:
            networks = self._plan.networks(self._histories[band].window()[:, channels], band)
            values[:, band, channels] = np.concatenate(networks)

        shares = np.array_split(np.flatnonzero(self.active & self._health.clean(self.window)), self._threads)
        bands = np.repeat(range(len(self._histories)), len(shares))
        list(self._map(fill, bands, shares * len(self._histories)))
        return {"recurrence": dict(zip(Networks._fields, values, strict=True))}

    def describe(self) -> Fields:
        plan, info = self._plan, self._reference.info
        return {
            "labels": info.labels,
            "preset": self._preset,
            "bands": [band.name for band in plan.bands],
            "bands_hz": [list(band.band_hz) for band in plan.bands],
            "order": plan.order,
            "delays_s": [band.delay / info.rate_hz for band in plan.bands],
            "filter_delays_s": [group_delay_s(b.sos, sum(b.band_hz) / 2, info.rate_hz) for b in plan.bands],
            "window_s": plan.window / info.rate_hz,
            "step_s": self.step / info.rate_hz,
            "dim": plan.dim,
            "rate": plan.rate,
            "norm": plan.norm,
            "theiler_s": plan.theiler / info.rate_hz,
        }
