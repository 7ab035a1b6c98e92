"""`rtlfp analyze attenuation`."""

import math
from collections import Counter
from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import Meta

from rtlfp.errors import InputError
from rtlfp.methods.attenuation.offline import figures, group_report
from rtlfp.methods.attenuation.offline.icms import StimulationSite, read_icms
from rtlfp.methods.attenuation.offline.timing import USED, Attenuation, Timing, beta_attenuation
from rtlfp.methods.spectrum.compute import least_peak_db
from rtlfp.methods.spectrum.offline.figures import peak_figure
from rtlfp.methods.study import Study
from rtlfp.model.geometry import ElectrodeArray, find_arrays
from rtlfp.reports import Report, map_figure

_FEW_TRIALS = 20
_MIN_FALL = 0.05  # the median depth under which there is no attenuation to speak of
_CLEAR_PLANE_P = 0.05
_SAVED_STEP_S = 0.005  # of the table of averages


class AttenuationReportOptions(Timing):
    icms: Annotated[
        Path | None,
        Meta(description="A microstimulation table with name, segment, threshold_ua and optionally side."),
    ] = None
    axis_deg: Annotated[
        Annotated[float, Meta(ge=-360, le=360)] | None,
        Meta(description="The medio-lateral axis, from +x toward +y. Unset: x or y, whichever fits better."),
    ] = None


def run(study: Study, options: AttenuationReportOptions, report: Report) -> None:
    """When beta falls at each electrode after a cue, by group and across the array (Tobaa et al.).

    The groups are the body segments of --icms, or else those of the map.
    """
    study.require_events()
    sites, notes = read_icms(options.icms, study.labels, study.file_labels) if options.icms else ([], [])
    report.notes += notes
    if study.configures("attenuation"):
        report.note(
            "The configuration's [attenuation] is for the live topic. This analysis takes its options."
        )
    durations_s = [event.duration_s for event in study.events]
    result = beta_attenuation(
        study.samples,
        study.rate_hz,
        study.onsets,
        options,
        durations_s=durations_s,
        damaged=study.damaged,
        progress=True,
    )
    if not np.isfinite(result.fits.r2).any():
        raise InputError(
            "No electrode's amplitude changes around the cues. Check the recording and the band."
        )
    bam_s, groups = result.fits.trusted(options.min_r2), _groups(study, sites)
    _summarise(report, result, options, bam_s)
    _report_fits(report, study, result, options, groups, bam_s)
    _report_map(report, study, result, bam_s)
    if len(groups) > 1:
        group_report.report_groups(report, groups, bam_s, result.fits.r2)
    if sites:
        group_report.report_thresholds(report, sites, study.labels)
        group_report.report_somatotopy(report, study, sites, options.axis_deg)
    _report_input(report, study, result, options)


def _groups(study: Study, sites: list[StimulationSite]) -> dict[str, np.ndarray]:
    pairs = [(site.channel, site.segment) for site in sites] or list(enumerate(study.groups))
    names = dict.fromkeys(name for _, name in pairs if name)
    return {name: np.array([channel for channel, own in pairs if own == name]) for name in names}


def _summarise(
    report: Report, result: Attenuation, options: AttenuationReportOptions, bam_s: np.ndarray
) -> None:
    fates, trusted, fitted = Counter(result.fates), np.isfinite(bam_s), np.isfinite(result.fits.r2)
    depth = float(np.median(result.fits.depth[fitted]))
    report.summary["Band"] = "{:.1f} to {:.1f} Hz".format(*result.band_hz)
    report.summary["Trials"] = [f"{count} {fate}" for fate, count in fates.most_common()]
    report.summary["Median fall"] = f"{100 * depth:.0f} %"
    report.summary["Trusted fits"] = f"{trusted.sum()} of {len(bam_s)} electrodes"
    if trusted.any():
        bam_ms, r2 = 1000 * bam_s[trusted], result.fits.r2[trusted]
        report.summary["Midpoint"] = (
            f"median {np.median(bam_ms):.0f} ms ({bam_ms.min():.0f} to {bam_ms.max():.0f})"
        )
        report.summary["R²"] = f"median {np.median(r2):.2f} ({r2.min():.2f} to {r2.max():.2f})"
    if doubtful := int(np.sum(fitted & ~trusted)):
        report.note(
            f"Electrodes that do not fall, or fit with an R² under {options.min_r2:g}, stay out of the "
            f"midpoint map and the statistics: {doubtful} of {fitted.sum()}."
        )
    if depth < _MIN_FALL:
        report.note("Most electrodes show no attenuation. Check that the events are the cues to move.")
    if fates[USED] < _FEW_TRIALS:
        report.note(f"Midpoints are rough with so few trials ({fates[USED]}).")
    if trusted.any() and not options.before_s[1] <= np.median(bam_s[trusted]) <= options.after_s[0]:
        report.note(
            "The fall lies within the span of a level, which biases the fit. Move --before-s or --after-s."
        )


def _report_fits(
    report: Report,
    study: Study,
    result: Attenuation,
    options: AttenuationReportOptions,
    groups: figures.Groups,
    bam_s: np.ndarray,
) -> None:
    fits = result.fits
    report.section("Beta amplitude around the cue")
    caption = (
        "Left: the trial average, as the mean and standard deviation over electrodes (counted in brackets). "
        "Right: each trial, relative to the electrodes' mean amplitude."
    )
    report.figure("time course", figures.time_course(result, groups), caption)
    caption = (
        "Each electrode's average relative to its high level, sorted by its midpoint (dots). Grey: no data."
    )
    report.figure("electrodes", figures.electrodes(result, study.labels, bam_s), caption)
    report.figure(
        "fits", figures.examples(result, study.labels, options), "Sigmoid fits, chosen by their R²."
    )
    columns = {
        "channel": study.labels,
        "midpoint": fits.midpoint,
        "slope": fits.slope,
        "r2": fits.r2,
        "midpoint_se": result.midpoint_se,
        "high": fits.high,
        "low": fits.low,
        "depth": fits.depth,
        "trials": result.trials,
        "trusted": np.isfinite(bam_s),
        "group": ["+".join(name for name in groups if k in groups[name]) for k in range(len(bam_s))],
    }
    report.table(
        "attenuation", columns, "The fits: times in seconds, slopes for each second, levels in µV.", 8
    )


def _report_map(report: Report, study: Study, result: Attenuation, bam_s: np.ndarray) -> None:
    arrays = [array for array in find_arrays(study.channels) if len(array.indices) > 1]
    planes = {array.name: array.fit(bam_s) for array in arrays}
    report.section("Across the electrodes")
    arrows_rad = {name: plane.direction_rad for name, plane in planes.items() if plane.p < _CLEAR_PLANE_P}
    figure = map_figure(study.channels, {"": 1000 * bam_s}, "Midpoint (ms)", arrows_rad=arrows_rad)
    caption = "The beta attenuation midpoint (BAM) of each trusted fit."
    report.figure("midpoints", figure, caption + " The arrow points from early to late." * bool(arrows_rad))
    figure = map_figure(study.channels, {"": 100 * result.fits.depth}, "Fall in amplitude (%)")
    report.figure("depth", figure, "By how much the amplitude falls; negative where it rises.")
    if arrays:
        _report_orientation(report, result, arrays, bam_s)
    else:
        report.note("The orientation needs electrode positions. Give --map.")


def _report_orientation(
    report: Report, result: Attenuation, arrays: list[ElectrodeArray], bam_s: np.ndarray
) -> None:
    planes = [array.fit(bam_s) for array in arrays]
    errors_deg = [math.degrees(result.direction_se_rad(array, bam_s)) for array in arrays]
    columns: dict[str, list] = {
        "array": [array.name for array in arrays],
        "electrodes": [int(np.isfinite(bam_s[array.indices]).sum()) for array in arrays],
        "direction_deg": [math.degrees(plane.direction_rad) for plane in planes],
        "direction_se_deg": errors_deg,
        "speed_m_s": [plane.speed_m_s for plane in planes],
        "r2": [plane.r2 for plane in planes],
        "p": [plane.p for plane in planes],
    }
    caption = "The plane through the midpoints; directions are from +x toward +y. A strip has none."
    report.table("attenuation_orientation", columns, caption)
    for array, plane, error_deg in zip(arrays[:8], planes, errors_deg, strict=False):
        if math.isfinite(plane.direction_rad):
            error = f" (standard error {error_deg:.0f}°)" * math.isfinite(error_deg)
            report.summary["Orientation" + f" on {array.name}" * (len(arrays) > 1)] = (
                f"{math.degrees(plane.direction_rad):.0f}°{error} "
                f"at {plane.speed_m_s:.3g} m/s, R² {plane.r2:.2f}"
            )


def _report_input(
    report: Report, study: Study, result: Attenuation, options: AttenuationReportOptions
) -> None:
    report.section("The band and the trials")
    if options.peak_hz is None and not result.peak.height_db >= least_peak_db(
        len(study.samples) / study.rate_hz
    ):
        report.note("The spectrum has no clear beta peak, so the band is a guess. Set it with --peak-hz.")
    figure = peak_figure(result.spectrum, options.search_hz, options.slope_hz, result.band_hz)
    report.figure("peak", figure, "The median Welch spectrum of the electrodes. The band in use is shaded.")
    trials = {
        "onset": study.start_s + study.onsets / study.rate_hz,
        "duration": [event.duration_s for event in study.events],
        "trial_type": [event.label for event in study.events],
        "fate": result.fates,
    }
    report.table("attenuation_trials", trials, "What became of each cue.", 0)
    rows = slice(None, None, max(1, int(_SAVED_STEP_S * study.rate_hz)))
    averages = {
        "channel": np.repeat(np.array(study.labels, object), len(result.times_s[rows])),
        "time": np.tile(result.times_s[rows], len(study.labels)),
        "amplitude": result.average[rows].T.ravel().astype(np.float32),
        "fitted": result.fits.curves(result.times_s[rows]).T.ravel().astype(np.float32),
    }
    report.table("attenuation_average", averages, "Each electrode's average and its sigmoid.", 0)
