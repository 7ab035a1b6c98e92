"""What a recording says about the rig: the mains and the beta peak."""

from collections.abc import Sequence

import numpy as np

from rtlfp.calibration.scoring import paint
from rtlfp.calibration.sessions import Session
from rtlfp.dsp.common import MAX_COMMON_SHARE, common_share, common_warning
from rtlfp.engine.frontend import condition
from rtlfp.files.recording import Recording
from rtlfp.methods.spectrum.common import peak_spectrum
from rtlfp.methods.spectrum.compute import beta_peak, detect_mains, least_peak_db, pooled, welch
from rtlfp.settings import Settings

MAINS_S, PEAK_S = 20.0, 120.0  # of a recording's start, for each estimate


def find_mains(recording: Recording, settings: Settings) -> float | None:
    """The mains frequency that the spectrum shows, or else the one that the file states."""
    most = round(MAINS_S * recording.info.rate_hz)
    info, signal = condition(recording, settings.with_input(mains_hz=0.0), most)
    return detect_mains(welch(signal.samples, info.rate_hz)) or recording.info.mains_hz


def common_warnings(sessions: Sequence[Session]) -> list[str]:
    """A warning if one component that all electrodes share is most of any session."""
    shares = [common_share(session.signal.samples, session.signal.faults) for session in sessions]
    share = np.fmax.reduce(shares)
    return [common_warning(share)] if share > MAX_COMMON_SHARE else []


def find_peak(sessions: Sequence[Session]) -> tuple[float, float] | None:
    """The frequency and the height in dB of the beta peak at rest, or None if none stands out."""
    spectra, rest_s = [], 0.0
    for session in sessions:
        signal = session.signal.part(0, session.info.samples(PEAK_S))
        moving = paint(
            [*session.movements.spans_s, *session.movements.bad_s], session.times_s(1)[: len(signal)]
        )
        unusable = (signal.faults != 0) | (moving | signal.gaps)[:, None]
        rest_s += np.count_nonzero(~moving) / session.info.rate_hz
        whole = welch(np.where(unusable, np.nan, signal.samples), session.info.rate_hz)
        spectra.append(pooled(peak_spectrum(signal.samples, unusable, whole, session.info.rate_hz)))
    if not (known := [one.power / one.power.sum() for one in spectra if np.isfinite(one.power).all()]):
        return None
    peak = beta_peak(spectra[0]._replace(power=np.mean(known, axis=0)))
    if not peak.height_db >= least_peak_db(rest_s):
        return None
    return round(float(peak.frequency_hz), 1), float(peak.height_db)
