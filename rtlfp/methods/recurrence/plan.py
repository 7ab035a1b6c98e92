"""What the settings come to at one sampling rate, and tau and m fitted to a signal."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from rtlfp.dsp.bands import BandFilters, design_band, fits
from rtlfp.dsp.reference import Reference
from rtlfp.errors import InputError, Unsuitable, listing
from rtlfp.methods.recurrence.compute import Networks, rolling_recurrence
from rtlfp.methods.recurrence.compute.embedding import Embedding, estimate_embedding, spaced_channels
from rtlfp.methods.recurrence.compute.networks import Norm, network_shape
from rtlfp.methods.recurrence.presets import PRESETS, PresetBand
from rtlfp.methods.recurrence.settings import RecurrenceSettings
from rtlfp.model.signal import Signal, SignalInfo, whole_samples

_FITTED_S = 60.0  # of signal, for tau and m


@dataclass(frozen=True)
class PlannedBand:
    name: str
    band_hz: tuple[float, float]
    sos: np.ndarray
    delay: int
    look_ahead_s: float | None = None  # as it was set


@dataclass(frozen=True)
class RecurrencePlan:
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


def make_plan(settings: RecurrenceSettings, rate_hz: float) -> RecurrencePlan:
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
    waits_s = settings.look_ahead_s if isinstance(settings.look_ahead_s, tuple) else (settings.look_ahead_s,)
    plan = RecurrencePlan(
        bands=tuple(
            PlannedBand(name, edges, design_band(edges, rate_hz, order), whole_samples(tau, rate_hz), wait_s)
            for (name, edges, tau), wait_s in zip(wanted, itertools.cycle(waits_s))
            if (name, edges, tau) in kept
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


def _check_links(plan: RecurrencePlan) -> None:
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
    waits_s = settings.look_ahead_s
    fitted = msgspec.structs.replace(
        settings,
        bands_hz=tuple(band.band_hz for band in plan.bands),
        delays_s=tuple(delay / rate_hz for delay in delays),
        look_ahead_s=tuple(b.look_ahead_s for b in plan.bands) if isinstance(waits_s, tuple) else waits_s,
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
