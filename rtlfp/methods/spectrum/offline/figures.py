"""The figures of spectra and spectrograms."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rtlfp.methods.spectrum.compute import Spectrum, beta_peak, decibels, fit_slope, pooled
from rtlfp.methods.spectrum.offline.spectrogram import Span, Spectrogram, band_bins, band_course
from rtlfp.methods.study import mean_known
from rtlfp.reports import COLOURS, DIVERGING, GREY, channel_ticks, new_figure, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FREQUENCY, _POWER, _TIME = "Frequency (Hz)", "Power (dB re 1 µV²/Hz)", "Time from the event (ms)"
_MAX_LINES = 128


def spectra_figure(spectra: Mapping[str, Spectrum], notches_hz: Sequence[float]) -> "Figure":
    """Each method's spectra of single channels, under their median."""
    figure, (row,) = new_figure(1, len(spectra), (5.2, 3.9), sharey=True)
    for axes, (method, spectrum) in zip(row, spectra.items(), strict=True):
        hz, power = spectrum.frequencies_hz[1:], spectrum.power[1:]
        shown = decibels(power[:, :: 1 + power.shape[1] // _MAX_LINES])
        axes.plot(hz, shown, color=GREY, linewidth=0.6, alpha=0.35)[0].set_label("Electrodes")
        axes.plot(hz, decibels(pooled(spectrum).power[1:]), color=COLOURS[0], linewidth=2, label="Median")
        if notched := [frequency for frequency in notches_hz if frequency <= hz[-1]]:
            place = {"transform": axes.get_xaxis_transform(), "label": "Mains notches"}
            axes.plot(notched, [0.97] * len(notched), "v", color=COLOURS[1], ms=5, **place)
        axes.set(xscale="log", xlabel=_FREQUENCY, title=method)
        axes.margins(x=0)
    row[0].set_ylabel(_POWER)
    row[0].legend(loc="lower left")
    return figure


def peak_figure(spectrum: Spectrum, search_hz: Span, slope_hz: Span, shaded_hz: Span) -> "Figure":
    """One spectrum with its 1/f slope, and what is left without it."""
    figure, ((whole, flat),) = new_figure(1, 2, (5.2, 3.4))
    low, high = min(search_hz[0], slope_hz[0], shaded_hz[0]), max(search_hz[1], slope_hz[1], shaded_hz[1])
    shown = (spectrum.frequencies_hz >= max(low, 1e-9)) & (spectrum.frequencies_hz <= high)
    hz, power_db = spectrum.frequencies_hz[shown], decibels(spectrum.power[shown])
    (level_db, exponent), peak = fit_slope(spectrum, slope_hz), beta_peak(spectrum, search_hz, slope_hz)
    slope_db = level_db - exponent * decibels(hz)
    whole.plot(hz, power_db, label="Spectrum")
    whole.plot(hz, slope_db, "--", color=GREY, label=f"1/f slope, exponent {exponent:.2f}")
    whole.set(xlabel=_FREQUENCY, ylabel=_POWER)
    whole.legend()
    flat.plot(hz, power_db - slope_db)
    flat.axhline(0, color=GREY, linestyle="--")
    flat.set(xlabel=_FREQUENCY, ylabel="Power above the slope (dB)")
    if np.isfinite(peak.frequency_hz):
        flat.plot(
            peak.frequency_hz,
            peak.height_db,
            "o",
            color=COLOURS[1],
            label=f"Peak, {peak.frequency_hz:.1f} Hz",
        )
        flat.legend()
    for axes in (whole, flat):
        axes.axvspan(*shaded_hz, color="#eeeeee", zorder=0)
    return figure


def channels_figure(spectrum: Spectrum, labels: Sequence[str], slope_hz: Span) -> "Figure":
    """Every channel's spectrum above its own slope."""
    figure, ((axes,),) = new_figure(size=(8.0, min(2.6 + 0.12 * len(labels), 5.5)))
    shown = (spectrum.frequencies_hz >= max(slope_hz[0], 1e-9)) & (spectrum.frequencies_hz <= slope_hz[1])
    hz, (level_db, exponent) = spectrum.frequencies_hz[shown], fit_slope(spectrum, slope_hz)
    above_db = decibels(spectrum.power[shown]) - level_db + np.outer(decibels(hz), exponent)
    half_hz = spectrum.frequencies_hz[1] / 2
    extent = (hz[0] - half_hz, hz[-1] + half_hz, len(labels) - 0.5, -0.5)
    image = axes.imshow(above_db.T, aspect="auto", extent=extent, interpolation="nearest")
    figure.colorbar(image, label="Power above the slope (dB)")
    channel_ticks(axes.yaxis, labels, 24)
    axes.set(xlabel=_FREQUENCY, ylabel="Electrode", facecolor="#dddddd")
    return figure


def _title(name: str, band_hz: Span) -> str:
    edges = f"{band_hz[0]:g}–{band_hz[1]:g} Hz"
    return edges if name[0].isdigit() else f"{short(name, 16)}, {edges}"


def spectrogram_figure(spectrogram: Spectrogram, bands_hz: Mapping[str, Span], baseline_s: Span) -> "Figure":
    """For each band: its power, that relative to the baseline, and the band's mean with its error."""
    figure, grid = new_figure(len(bands_hz), 3, (3.7, 2.3 if len(bands_hz) > 1 else 3.2), sharex=True)
    times_ms, step_hz = 1000 * spectrogram.times_s, spectrogram.frequencies_hz[1]
    power_db = decibels(mean_known(spectrogram.power, 2))
    change_db = decibels(mean_known(spectrogram.relative(spectrogram.power, baseline_s), 2))
    reach_db = max(float(np.nanpercentile(np.abs(change_db), 99.5)), 0.5)
    for (absolute, relative, course), (name, band_hz) in zip(grid, bands_hz.items(), strict=True):
        bins = band_bins(spectrogram.frequencies_hz, name, band_hz)
        hz = spectrogram.frequencies_hz[bins]
        place = {"extent": (*times_ms[[0, -1]], hz[0] - step_hz / 2, hz[-1] + step_hz / 2), "origin": "lower"}
        image = absolute.imshow(power_db[bins], aspect="auto", **place)
        figure.colorbar(image, label="dB re 1 µV²/Hz")
        image = relative.imshow(
            change_db[bins], aspect="auto", cmap=DIVERGING, clim=(-reach_db, reach_db), **place
        )
        figure.colorbar(image, label="dB")
        absolute.set_ylabel(f"{_title(name, band_hz)}\n{_FREQUENCY}")
        line, error = band_course(spectrogram, name, baseline_s)
        course.plot(times_ms, 100 * line)
        course.fill_between(times_ms, 100 * (line - error), 100 * (line + error), alpha=0.25, linewidth=0)
        course.axhline(100, color=GREY, linewidth=0.8)
        course.update_datalim([(0, 80), (0, 120)])  # so that a slight change looks slight
        course.autoscale_view()
        course.set(ylabel="% of baseline", xlim=times_ms[[0, -1]])
    for axes in grid.flat:
        axes.axvline(0, color="black", linestyle="--", linewidth=0.8)
    for top, bottom, title in zip(
        grid[0], grid[-1], ("Power", "Change from baseline", "Band power"), strict=True
    ):
        top.set_title(title)
        bottom.set_xlabel(_TIME)
    return figure
