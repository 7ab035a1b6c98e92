"""From recordings to a complete configuration."""

import dataclasses
import math
from collections.abc import Sequence

from msgspec.structs import replace

from rtlfp.calibration import survey
from rtlfp.calibration.fit import Fit, fit_movements, fit_rest
from rtlfp.calibration.operating_point import FALSE_PER_MIN
from rtlfp.calibration.result import Calibration
from rtlfp.calibration.sessions import Movements, Session, load_session, no_movements
from rtlfp.dsp.bands import fits
from rtlfp.dsp.broken import find_broken
from rtlfp.errors import InputError, Unsuitable, listing
from rtlfp.files.recording import Recording
from rtlfp.methods.recurrence.plan import fit_embedding
from rtlfp.model.channels import match_labels
from rtlfp.model.signal import Fault
from rtlfp.settings import Settings

PEAK_WIDTH_HZ = 3.0  # to each side, for the envelope and the attenuation map
USABLE_ACCURACY, USABLE_CERTAINTY = 0.6, 3.0
MIN_FALSE_PER_MIN, MAX_FALSE_PER_MIN = 0.001, 60.0
ENOUGH_CAUGHT = 0.5
ENOUGH_FALSE = 3  # that the budget allows in the rest at hand; with fewer, it is hardly tested
ENOUGH_MOVEMENTS = 10


def _check_alike(sessions: Sequence[Session]) -> None:
    first = sessions[0]
    for other in sessions[1:]:
        if not math.isclose(first.info.rate_hz, other.info.rate_hz, rel_tol=1e-4):
            raise InputError(
                f"{first.name} is analysed at {first.info.rate_hz:g} Hz and {other.name} at "
                f"{other.info.rate_hz:g} Hz. Calibrate on recordings of one rate."
            )
        for one, two in ((first, other), (other, first)):
            found = match_labels(one.info.labels, two.info.labels)
            if lone := [label for label, at in zip(one.info.labels, found, strict=True) if at is None]:
                raise InputError(
                    f"{one.name} has channels that {two.name} lacks: {listing(lone)}. "
                    "Choose the common ones with --channels."
                )


def _find_broken(sessions: Sequence[Session]) -> dict[str, str]:
    """The electrodes that are broken in any session, under the first one's labels."""
    labels, causes = sessions[0].info.labels, {}
    for session in sessions:
        broken = find_broken(session.info.channels, session.signal)
        names = [session.info.labels[column] for column in broken]
        for at, cause in zip(match_labels(names, labels), broken.values(), strict=True):
            causes[at] = cause
    if len(causes) == len(labels):
        kinds = listing(sorted(set(causes.values())))
        raise InputError(f"Every electrode is broken ({kinds}). Check the recording and --channels.")
    return {label: causes[at] for at, label in enumerate(labels) if at in causes}


def _without(session: Session, broken: Sequence[str]) -> Session:
    """The session as the front end gives it once these electrodes are marked bad."""
    columns = [column for column in match_labels(broken, session.info.labels) if column is not None]
    session.signal.faults[:, columns] = Fault.EXCLUDED
    channels = [dataclasses.replace(one, bad=i in columns) for i, one in enumerate(session.info.channels)]
    return dataclasses.replace(session, info=dataclasses.replace(session.info, channels=tuple(channels)))


def _tune_analysers(settings: Settings, session: Session, peak_hz: float | None) -> Settings:
    """Centre the narrow bands on the peak and estimate the embedding. What the user set is kept."""
    attenuation = settings.analyser("attenuation")
    attenuation = replace(attenuation, cues=attenuation.cues or session.movements.cues)
    if peak_hz:
        band_hz = (round(peak_hz - PEAK_WIDTH_HZ, 1), round(peak_hz + PEAK_WIDTH_HZ, 1))
        if fits(band_hz, session.info.rate_hz):
            envelope = replace(settings.envelope, band_hz=settings.envelope.band_hz or band_hz)
            settings = replace(settings, envelope=envelope)
            attenuation = replace(attenuation, band_hz=attenuation.band_hz or band_hz)
    settings = settings.with_analyser("attenuation", attenuation)
    try:
        embedding = fit_embedding(settings.analyser("recurrence"), session.info, session.signal)
    except Unsuitable:
        return settings
    return settings.with_analyser("recurrence", embedding)


def _doubts(fit: Fit) -> list[str]:
    count, budget, doubts = len(fit.score.delays_s), fit.false_per_min, []
    if budget * fit.score.exposed_s / 60 < 1:
        doubts.append(
            f"{fit.score.exposed_s:.0f} s of rest cannot show a rate of {budget:g} a minute, so the budget "
            f"may be exceeded. Record {ENOUGH_FALSE / budget:.2g} minutes of rest or more."
        )
    if math.isnan(fit.depth):
        return doubts
    accuracy = max(score.accuracy for score in fit.budgets.values())
    if not (accuracy >= USABLE_ACCURACY and fit.certainty >= USABLE_CERTAINTY):
        return [
            f"The recording shows no usable attenuation: the cross-validated accuracy is at best "
            f"{accuracy:.2f} over {count} movements, and chance is 0.50. Do not gate a device with "
            "this switch. Check the labels and the electrodes, or record more movements."
        ]
    if fit.score.caught < ENOUGH_CAUGHT:
        doubts.append(
            f"At {budget:g} false switches a minute, only {fit.score.caught:.0%} of the movements are "
            "caught: beta varies at rest nearly as much as movement lowers it, as on the scalp. A higher "
            "--false-per-min catches more, and opens the gate at rest more often."
        )
    if count < ENOUGH_MOVEMENTS:
        doubts.append(f"The figures rest on only {count} movements. Record {2 * ENOUGH_MOVEMENTS} or more.")
    return doubts


def calibrate(
    recordings: Sequence[Recording],
    settings: Settings,
    movements: Sequence[Movements] = (),
    switch: str | None = None,
    false_per_min: float = FALSE_PER_MIN,
) -> Calibration:
    """Fit everything that depends on the subject and the rig.

    Parameters
    ----------
    recordings
        Of one subject, with the same electrodes.
    settings
        The configuration to start from. What it sets is kept, except for the switches' models.
    movements
        For each recording; one that has none is an idle recording. Without them, all is taken as rest.
    switch
        Fit only `[switches.NAME]`. By default every switch is fitted.
    false_per_min
        The budget: how many false switches a minute of rest may bring, at a `caution` of 1.
    """
    if not MIN_FALSE_PER_MIN <= false_per_min <= MAX_FALSE_PER_MIN:
        raise InputError(
            f"A budget of {false_per_min:g} false switches a minute cannot be kept or tested. "
            f"Give one from {MIN_FALSE_PER_MIN:g} to {MAX_FALSE_PER_MIN:g}."
        )
    if settings.input.mains_hz is None:
        settings = settings.with_input(mains_hz=survey.find_mains(recordings[0], settings))
    loaded = [
        load_session(recording, settings, known, 1 / len(recordings))
        for recording, known in zip(recordings, movements or map(no_movements, recordings), strict=True)
    ]
    sessions, notes = [session for session, _ in loaded], [text for _, texts in loaded for text in texts]
    _check_alike(sessions)
    broken = _find_broken(sessions)
    sessions = [_without(session, list(broken)) for session in sessions]
    settings = settings.with_input(bad=tuple(broken))
    peak = survey.find_peak(sessions)
    peak_hz = peak[0] if peak else None
    settings = _tune_analysers(
        settings, max(sessions, key=lambda one: len(one.movements.spans_s) > 0), peak_hz
    )
    tables = {"state": settings.switch} | {f"state.{name}": one for name, one in settings.switches.items()}
    idle = [not len(session.movements.spans_s) for session in sessions]
    fitted = {
        topic: fit_rest(table, sessions, false_per_min, peak_hz)
        if all(idle)
        else fit_movements(table, sessions, false_per_min)
        for topic, table in tables.items()
        if switch is None or topic == f"state.{switch}"
    }
    tables |= {topic: fit.settings for topic, fit in fitted.items()}
    named = {name: tables[f"state.{name}"] for name in settings.switches}
    settings = replace(settings, switch=tables["state"], switches=named)
    warnings = [
        f"{topic}: " * (len(tables) > 1) + text for topic in fitted for text in _doubts(fitted[topic])
    ]
    warnings += survey.common_warnings(sessions)
    if not any(idle):
        notes.append(
            "Rest between movements is not the same as a long rest. Record a few minutes in which the "
            "subject keeps still, and add that file with --idle."
        )
    elif all(idle):
        notes.append("Without --move, all is taken as rest, so nothing shows that movement lowers beta here.")
        warnings += [] if peak else ["No beta peak stands out, so there may be no usable attenuation."]
    return Calibration(settings, _findings(settings, sessions, broken, peak), fitted, notes, warnings)


def _findings(
    settings: Settings, sessions: Sequence[Session], broken: dict[str, str], peak: tuple[float, float] | None
) -> list[tuple[str, str]]:
    mains_hz, recurrence = settings.input.mains_hz, settings.analyser("recurrence")
    findings = [
        (
            "data",
            f"{sum(one.duration_s for one in sessions):.0f} s of {len(sessions[0].info.channels)} electrodes",
        ),
        ("mains", "not seen; 50 and 60 Hz are notched" if mains_hz is None else f"{mains_hz:g} Hz"),
        ("broken electrodes", listing((f"{label} ({cause})" for label, cause in broken.items()), 24)),
        ("beta peak", f"{peak[0]:g} Hz, {peak[1]:.1f} dB above the slope" if peak else "none stands out"),
    ]
    if recurrence.delays_s:
        delays = listing(f"{1000 * delay_s:.3g}" for delay_s in recurrence.delays_s)
        findings.append(("embedding", f"dimension {recurrence.dim}, delays {delays} ms"))
    return findings
