"""`rtlfp analyze spectrum`."""

import re
from collections.abc import Callable
from typing import Annotated

import numpy as np
from msgspec import Meta

from rtlfp.dsp.bands import check_band
from rtlfp.errors import InputError
from rtlfp.methods.parallel import map_jobs
from rtlfp.methods.spectrum.common import peak_spectrum
from rtlfp.methods.spectrum.compute import (
    Spectrum,
    beta_peak,
    decibels,
    least_peak_db,
    mean_multitaper,
    pooled,
    welch,
)
from rtlfp.methods.spectrum.offline import figures
from rtlfp.methods.spectrum.offline.spectrogram import (
    Span,
    Spectrogram,
    band_bins,
    event_spectrogram,
)
from rtlfp.methods.spectrum.scalars import BANDS_HZ
from rtlfp.methods.spectrum.settings import TaperSettings
from rtlfp.methods.study import Study, column_shares, mean_known
from rtlfp.reports import Report, map_figure
from rtlfp.settings.section import Duration, Time

_BAND = re.compile(r"(?:(.+?)\s*[:=]\s*)?(\d+(?:\.\d+)?)\s*[-–]\s*(\d+(?:\.\d+)?)")


class SpectrumReportOptions(TaperSettings):
    overlap: Annotated[
        float, Meta(ge=0, le=0.95, description="The share by which those windows overlap.")
    ] = 0.5
    bands: Annotated[
        tuple[str, ...],
        Meta(
            max_length=12, description="Such as mu:8-13,beta:13-30. Unset: alpha, beta, low and high gamma."
        ),
    ] = ()
    span_s: Annotated[
        tuple[Time, Time], Meta(description="The centres of a spectrogram's windows, around each event.")
    ] = (-0.7, 0.7)
    spectrogram_window_s: Annotated[Duration, Meta(description="The length of those windows.")] = 0.5
    step_s: Annotated[Duration, Meta(description="The time between two of them.")] = 0.025
    baseline_s: Annotated[tuple[Time, Time], Meta(description="The centres that are the baseline.")] = (
        -0.7,
        -0.25,
    )
    response_s: Annotated[
        tuple[Time, Time], Meta(description="The centres whose change from the baseline is mapped.")
    ] = (0.25, 0.7)


def run(study: Study, options: SpectrumReportOptions, report: Report) -> None:
    """Multitaper and Welch spectra with the beta peak and, given events, spectrograms by band."""
    if study.configures("spectrum"):
        report.note("The configuration's [spectrum] is for the live topic. This analysis takes its options.")
    bands_hz, rate_hz, window_s = _bands(options, study.rate_hz, report), study.rate_hz, options.window_s
    tapers = (options.time_bandwidth, options.tapers)
    spectra = {
        "Multitaper": _spectrum(
            study, lambda x: mean_multitaper(x, rate_hz, window_s, options.overlap, *tapers)
        ),
        "Welch": _spectrum(study, lambda x: welch(x, rate_hz, window_s, options.overlap)),
    }
    if not np.nansum(spectra["Welch"].power) > 0:
        raise InputError(f"No channel has {window_s:g} s without damage or a gap. Lower --window-s.")
    _report_spectra(report, study, spectra, options)
    _report_peaks(report, study, spectra, options, bands_hz)
    if study.events and bands_hz:
        _report_spectrograms(report, study, options, bands_hz)
    elif not study.events:
        report.note("Spectrograms need events. Give --events.")


def _bands(options: SpectrumReportOptions, rate_hz: float, report: Report) -> dict[str, Span]:
    bands_hz, top_hz = {}, min(rate_hz / 2, options.highest_hz)
    for text in options.bands:
        if not (found := _BAND.fullmatch(text)):
            raise InputError(
                f"--bands cannot hold {text!r}. Write each band as NAME:LOW-HIGH, like beta:13-30."
            )
        name, band_hz = found[1] or text, (float(found[2]), float(found[3]))
        check_band(band_hz, rate_hz)
        if name in bands_hz or band_hz[1] > top_hz:
            raise InputError(f"The band {name} is given twice, or ends above --highest-hz. Correct --bands.")
        bands_hz[name] = band_hz
    if not options.bands:
        bands_hz = {
            name: band for name, band in BANDS_HZ.items() if band[1] <= top_hz and band[1] < rate_hz / 2
        }
        if missing := [name for name in BANDS_HZ if name not in bands_hz]:
            report.note(
                f"The spectrum ends at {top_hz:g} Hz, so these bands are left out: {', '.join(missing)}."
            )
    return bands_hz


def _spectrum(study: Study, estimate: Callable[[np.ndarray], Spectrum]) -> Spectrum:
    parts = map_jobs(lambda columns: estimate(study.masked(columns)), column_shares(study.samples), "Spectra")
    return Spectrum(parts[0].frequencies_hz, np.hstack([part.power for part in parts]))


def _by_channel(study: Study, rows: int) -> np.ndarray:
    return np.repeat(np.array(study.labels, object), rows)


def _report_spectra(
    report: Report, study: Study, spectra: dict[str, Spectrum], options: SpectrumReportOptions
) -> None:
    frequencies_hz = spectra["Welch"].frequencies_hz
    kept = max(2, int(np.sum(frequencies_hz <= options.highest_hz + 1e-9)))
    shown = {
        name: Spectrum(frequencies_hz[:kept], spectrum.power[:kept]) for name, spectrum in spectra.items()
    }
    report.section("Spectra")
    caption = (
        f"Means over windows of {1 / frequencies_hz[1]:.3g} s. The multitaper spectrum is smoothed over "
        f"{options.time_bandwidth * frequencies_hz[1]:.3g} Hz to each side."
    )
    report.figure("spectra", figures.spectra_figure(shown, study.notches_hz), caption)
    columns = {
        "channel": _by_channel(study, kept),
        "frequency": np.tile(frequencies_hz[:kept], len(study.labels)),
    }
    columns |= {name.lower(): spectrum.power.T.ravel() for name, spectrum in shown.items()}
    report.table("spectrum", columns, "Power in µV²/Hz.", 0)


def _report_peaks(
    report: Report,
    study: Study,
    spectra: dict[str, Spectrum],
    options: SpectrumReportOptions,
    bands_hz: dict[str, Span],
) -> None:
    search = (options.search_hz, options.slope_hz)
    spectrum = peak_spectrum(study.samples, study.damaged, spectra["Welch"], study.rate_hz, *search)
    without = ", without the common component" * (spectrum is not spectra["Welch"])
    each, whole = beta_peak(spectrum, *search), beta_peak(pooled(spectrum), *search)
    min_db = least_peak_db(len(study.samples) / study.rate_hz, options.window_s)
    clear = each.height_db >= min_db
    report.summary["Beta peak"] = (
        f"{whole.frequency_hz:.1f} Hz, {whole.height_db:.1f} dB above the slope{without}"
        if whole.height_db >= min_db
        else "no clear one"
    )
    report.summary["Electrodes with a clear peak"] = f"{clear.sum()} of {len(clear)}"
    report.summary["1/f exponent"] = round(float(whole.exponent), 2)
    report.section("The beta peak")
    if np.isfinite(whole.exponent):
        figure = figures.peak_figure(pooled(spectrum), *search, options.search_hz)
        caption = f"The median Welch spectrum{without}. The peak is sought in the shaded band."
        report.figure("peak", figure, caption)
        figure = figures.channels_figure(spectrum, study.labels, options.slope_hz)
        report.figure("electrodes", figure, "Each electrode's spectrum without its 1/f slope. Grey: broken.")
        figure = map_figure(study.channels, {"": each.height_db}, "Beta peak above the slope (dB)")
        report.figure("peak height", figure, "The height of each electrode's beta peak.")
    columns: dict[str, list | np.ndarray] = {
        "channel": study.labels,
        "peak_hz": each.frequency_hz,
        "peak_db": each.height_db,
        "exponent": each.exponent,
    }
    frequencies_hz, power = spectra["Multitaper"]
    for name, band_hz in bands_hz.items():
        columns[f"{name.replace(' ', '_')}_uv2"] = (
            power[band_bins(frequencies_hz, name, band_hz)].sum(0) * frequencies_hz[1]
        )
    report.table(
        "spectrum_peaks", columns, f"Each electrode's band power, and its peak and slope{without}.", 8
    )


def _report_spectrograms(
    report: Report, study: Study, options: SpectrumReportOptions, bands_hz: dict[str, Span]
) -> None:
    spectrogram = event_spectrogram(
        study.samples,
        study.rate_hz,
        study.onsets,
        span_s=options.span_s,
        window_s=options.spectrogram_window_s,
        step_s=options.step_s,
        time_bandwidth=options.time_bandwidth,
        tapers=options.tapers,
        highest_hz=options.highest_hz,
        bands_hz=bands_hz,
        damaged=study.damaged,
        progress=True,
    )
    if not np.nansum(spectrogram.power) > 0:
        report.note("Every epoch holds damage or a gap on every channel, so there is no spectrogram.")
        return
    report.summary["Trials"] = f"{spectrogram.whole.sum()} of {len(study.events)} events"
    report.section("Around the events")
    caption = (
        "Means over trials and electrodes, with the standard error over trials. The baseline is the windows "
        f"centred from {options.baseline_s[0]:g} to {options.baseline_s[1]:g} s. The tapers smooth over "
        f"{options.time_bandwidth / options.spectrogram_window_s:.3g} Hz to each side, so bands mix."
    )
    report.figure(
        "spectrograms", figures.spectrogram_figure(spectrogram, bands_hz, options.baseline_s), caption
    )
    means = {name: mean_known(power) for name, power in spectrogram.band_power.items()}
    ratios = {name: spectrogram.relative(power, options.baseline_s) for name, power in means.items()}
    response = spectrogram.centred_in(options.response_s)
    changes_db = {name: decibels(ratio[response].mean(axis=0)) for name, ratio in ratios.items()}
    report.summary["Median change"] = [
        f"{name} {np.nanmedian(db):+.1f} dB" for name, db in changes_db.items()
    ]
    caption = "Power in the windows centred from {:g} to {:g} s, against the baseline.".format(
        *options.response_s
    )
    report.figure("change", map_figure(study.channels, changes_db, "Change (dB)", diverging=True), caption)
    _save_spectrograms(report, study, spectrogram, options.baseline_s, means, ratios)


def _save_spectrograms(
    report: Report,
    study: Study,
    spectrogram: Spectrogram,
    baseline_s: Span,
    means: dict[str, np.ndarray],
    ratios: dict[str, np.ndarray],
) -> None:
    times_s, frequencies_hz, channels = spectrogram.times_s, spectrogram.frequencies_hz, len(study.labels)
    columns = {
        "band": np.repeat(list(means), channels * len(times_s)),
        "channel": np.tile(_by_channel(study, len(times_s)), len(means)),
        "time": np.tile(times_s, channels * len(means)),
        "power": np.ravel([power.T for power in means.values()]),
        "change_db": decibels(np.ravel([ratio.T for ratio in ratios.values()])),
    }
    report.table("spectrum_bands", columns, "Each band's mean power in µV²/Hz around the events.", 0)
    columns = {
        "frequency": np.repeat(frequencies_hz, len(times_s)),
        "time": np.tile(times_s, len(frequencies_hz)),
        "power": mean_known(spectrogram.power, 2).ravel(),
        "change_db": decibels(mean_known(spectrogram.relative(spectrogram.power, baseline_s), 2)).ravel(),
    }
    report.table("spectrum_spectrogram", columns, "The spectrogram, as the mean over electrodes.", 0)
