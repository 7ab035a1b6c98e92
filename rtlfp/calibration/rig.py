"""From recordings to a complete configuration."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from rtlfp.analysers.base import Unsuitable
from rtlfp.analysers.recurrence import fit_embedding
from rtlfp.calibration import survey
from rtlfp.calibration.fit import Fit, fit_movements, fit_rest
from rtlfp.calibration.sessions import Movements, Session, load_session
from rtlfp.dsp.bands import fits
from rtlfp.errors import InputError, listing
from rtlfp.files.recording import Recording
from rtlfp.model.channels import match_labels
from rtlfp.model.signal import Fault
from rtlfp.settings import Settings
from rtlfp.switch.detector import APART, OVERLAPPING

PEAK_WIDTH_HZ = 3.0  # to each side, for the envelope and the attenuation map
USABLE_ACCURACY, USABLE_CERTAINTY = 0.65, 3.0
ENOUGH_MOVEMENTS = 10


@dataclass(frozen=True)
class Calibration:
    settings: Settings
    findings: list[tuple[str, str]]  # about the rig, as names and texts for a person
    fits: dict[str, Fit]  # by topic
    notes: list[str]
    warnings: list[str]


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
        broken = survey.find_broken(session.info, session.signal)
        for at, cause in zip(match_labels(list(broken), labels), broken.values(), strict=True):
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
    count = len(fit.score.delays_s)
    if math.isnan(fit.depth):
        return []
    if not (fit.score.accuracy >= USABLE_ACCURACY and fit.certainty >= USABLE_CERTAINTY):
        return [
            f"The recording shows no usable attenuation: the cross-validated accuracy is "
            f"{fit.score.accuracy:.2f} over {count} movements, and chance is 0.50. Do not gate a device with "
            "this switch. Check the labels and the electrodes, or record more movements."
        ]
    doubts, model = [], fit.settings.model
    if model and model.depth < (OVERLAPPING + APART) / 2 * model.spread:
        doubts.append(
            "The attenuation is weak, as on the scalp. The figures hold for a task like this one; in a long "
            "rest, the state may be move for half of the time. Run evaluate on a recording of rest."
        )
    if count < ENOUGH_MOVEMENTS:
        doubts.append(f"The figures rest on only {count} movements. Record {2 * ENOUGH_MOVEMENTS} or more.")
    return doubts


def calibrate(
    recordings: Sequence[Recording],
    settings: Settings,
    movements: Sequence[Movements] = (),
    switch: str | None = None,
) -> Calibration:
    """Fit everything that depends on the subject and the rig.

    Parameters
    ----------
    recordings
        Of one subject, with the same electrodes.
    settings
        The configuration to start from. What it sets is kept, except for the switches' models.
    movements
        For each recording. Without them, all is taken as rest.
    switch
        Fit only `[switches.NAME]`. By default every switch is fitted.
    """
    if settings.input.mains_hz is None:
        settings = settings.with_input(mains_hz=survey.find_mains(recordings[0], settings))
    loaded = [
        load_session(recording, settings, known, 1 / len(recordings))
        for recording, known in zip(recordings, movements or [Movements()] * len(recordings), strict=True)
    ]
    sessions, notes = [session for session, _ in loaded], [text for _, texts in loaded for text in texts]
    _check_alike(sessions)
    broken = _find_broken(sessions)
    sessions = [_without(session, list(broken)) for session in sessions]
    settings = settings.with_input(bad=tuple(broken))
    peak = survey.find_peak(sessions)
    peak_hz = peak[0] if peak else None
    settings = _tune_analysers(settings, sessions[0], peak_hz)
    tables = {"state": settings.switch} | {f"state.{name}": one for name, one in settings.switches.items()}
    fitted = {
        topic: fit_movements(table, sessions) if movements else fit_rest(table, sessions, peak_hz)
        for topic, table in tables.items()
        if switch is None or topic == f"state.{switch}"
    }
    tables |= {topic: fit.settings for topic, fit in fitted.items()}
    named = {name: tables[f"state.{name}"] for name in settings.switches}
    settings = replace(settings, switch=tables["state"], switches=named)
    warnings = [
        f"{topic}: " * (len(tables) > 1) + text for topic in fitted for text in _doubts(fitted[topic])
    ]
    if not movements:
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
