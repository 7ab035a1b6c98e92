"""What a recording says about the rig: the mains, the broken electrodes and the beta peak."""

from collections.abc import Sequence

import numpy as np

from rtlfp.calibration.scoring import paint
from rtlfp.calibration.sessions import Session
from rtlfp.dsp import broken
from rtlfp.engine.frontend import condition
from rtlfp.files.recording import Recording
from rtlfp.methods.spectrum import beta_peak, detect_mains, least_peak_db, pooled, welch
from rtlfp.model.signal import Signal, SignalInfo
from rtlfp.settings import Settings

MAINS_S, PEAK_S = 20.0, 120.0  # of a recording's start, for each estimate
MOST_DAMAGE = 0.2  # the share of the time past which an electrode is broken
_LOOKS = 8192


def find_mains(recording: Recording, settings: Settings) -> float | None:
    """The mains frequency that the spectrum shows, or else the one that the file states."""
    most = round(MAINS_S * recording.info.rate_hz)
    info, signal = condition(recording, settings.with_input(mains_hz=0.0), most)
    return detect_mains(welch(signal.samples, info.rate_hz)) or recording.info.mains_hz


def find_broken(info: SignalInfo, signal: Signal) -> dict[str, str]:
    """The electrodes that are marked bad, often damaged or far rougher than their group, with the cause."""
    rows = np.arange(1, len(signal), 1 + len(signal) // _LOOKS)
    faults = signal.faults[rows]
    own = faults[(faults != 0).mean(axis=1) <= 0.9]  # a dropout of the whole stream is no electrode's fault
    own = own if len(own) > len(faults) / 2 else faults
    causes = broken.often_damaged(own, MOST_DAMAGE)
    roughness = np.median(np.abs(signal.samples[rows] - signal.samples[rows - 1]), axis=0)
    causes |= broken.noisy(info.channels, roughness, causes)
    return {info.channels[column].label: causes[column] for column in sorted(causes)}


def find_peak(sessions: Sequence[Session]) -> tuple[float, float] | None:
    """The frequency and the height in dB of the beta peak at rest, or None if none stands out."""
    spectra, rest_s = [], 0.0
    for session in sessions:
        signal = session.signal.part(0, session.info.samples(PEAK_S))
        moving = paint(session.movements.spans_s, session.times_s(1)[: len(signal)])
        unusable = (signal.faults != 0) | (moving | signal.gaps)[:, None]
        rest_s += np.count_nonzero(~moving) / session.info.rate_hz
        spectra.append(pooled(welch(np.where(unusable, np.nan, signal.samples), session.info.rate_hz)))
    if not (known := [one.power / one.power.sum() for one in spectra if np.isfinite(one.power).all()]):
        return None
    peak = beta_peak(spectra[0]._replace(power=np.mean(known, axis=0)))
    if not peak.height_db >= least_peak_db(rest_s):
        return None
    return round(float(peak.frequency_hz), 1), float(peak.height_db)
