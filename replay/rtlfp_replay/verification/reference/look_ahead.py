"""The plain forms of the filters that wait, after docs/methods/look-ahead.md."""

import math

import numpy as np
from scipy import linalg
from scipy import signal as sp

from rtlfp_replay.verification.checks import Case, Check, agree

NO_FILTER = np.array([[1.0, 0, 0, 1, 0, 0]])
_MAX_DENSE = 1024  # taps


def butterworth(band_hz: tuple[float, float], rate_hz: float, order: int = 4) -> np.ndarray:
    edges, kind = (band_hz, "bandpass") if band_hz[0] else (band_hz[1], "lowpass")
    return sp.butter(order, edges, kind, fs=rate_hz, output="sos")


def notches(case: Case, share: float = 1.0, *, for_switch: bool = False) -> np.ndarray:
    """Those of a front end, at a share of their width."""
    given, stream, rate_hz = case.settings.input, case.recording.info, case.info.rate_hz
    found_hz = stream.found_mains_hz if given.find_mains and not for_switch else None
    mains_hz = next((hz for hz in (given.mains_hz, stream.mains_hz, found_hz) if hz is not None), None)
    lines = np.unique(np.outer([50, 60] if mains_hz is None else [mains_hz], range(1, 26)))
    lines = lines[(lines > 0) & (lines <= 250) & (lines < 0.48 * rate_hz)]
    return np.reshape([sp.iirnotch(f, f / (share * given.notch_width_hz), rate_hz) for f in lines], (-1, 6))


def _equaliser(factor: int) -> np.ndarray:
    """17 taps with the decimator's response, advanced to the first input sample of each row."""
    if factor == 1:
        return np.ones(1)
    angles = np.linspace(0, np.pi, 256, endpoint=False)
    _, response = sp.sosfreqz(sp.ellip(8, 0.01, 80, 0.6 / factor, output="sos"), angles / factor)
    weights = np.where(angles <= 0.6 * np.pi, 1, 1e-3)
    system = np.column_stack(
        [np.exp(-1j * np.outer(angles, range(17))), response * np.exp(1j * angles * (1 - 1 / factor))]
    )
    system = np.vstack([weights[:, None] * system.real, weights[:, None] * system.imag])
    return linalg.lstsq(system[:, :-1], system[:, -1])[0]


def wait(case: Case, given_s: float | None, sos: np.ndarray = NO_FILTER) -> int:
    """The look-ahead in samples."""
    rate_hz = case.info.rate_hz
    if given_s is not None:
        return max(round(given_s * rate_hz), int(given_s > 0))
    impulse = sp.unit_impulse(2 * round(10 * rate_hz) + 1, "mid")
    energy = sp.sosfilt(sos, sp.sosfilt(sos, impulse)[::-1]) ** 2
    beyond = np.cumsum(energy)[: len(energy) // 2] / energy.sum()
    times_s = [np.count_nonzero(beyond > 1e-4) / rate_hz, 0.1 * (case.info.factor > 1)]
    times_s += [0.6 / case.settings.input.notch_width_hz] if len(notches(case)) else []
    return math.ceil(10 * max(times_s) - 1e-6) * max(1, round(0.1 * rate_hz))


def band_window(
    case: Case, sos: np.ndarray, x: np.ndarray, window: int, look_ahead: int, *, holds: bool = True
) -> np.ndarray:
    """The filtered window that ends `look_ahead` before the end of `x`, which is all samples so far."""
    if not look_ahead:
        return sp.sosfilt(sos, x.astype(float), axis=0)[-window:]
    both = np.vstack([sos, notches(case)])
    slowest = max(0.5, *(np.abs(np.roots(section[3:])).max() for section in both))
    wide, narrow = (np.vstack([NO_FILTER, notches(case, share)]) for share in (1, 0.25))
    above, below = np.vstack([wide[:, 3:], narrow[:, :3] / narrow[:, :1]]), np.tile(narrow[:, 3:], (2, 1))
    first, second = np.split(sos, [len(sos) // 2])
    refilled = sp.sosfilt(np.vstack([first, np.hstack([above, below])]), x.astype(float), axis=0)
    level = refilled[-1:].astype(np.float32) * holds
    future = np.repeat(level, min(2**18, int(-30 / np.log(slowest))), axis=0)
    forward = sp.sosfilt(
        np.vstack([np.hstack([below, above]), second]), np.concatenate([refilled, future]), axis=0
    )
    forward[: len(x)] = sp.sosfilt(sos, x.astype(float), axis=0).astype(np.float32)
    backward = sp.sosfilt(both, forward[len(x) - look_ahead - window :][::-1], axis=0)
    backward = sp.lfilter(_equaliser(case.info.factor), 1, backward, axis=0)
    return backward[::-1][:window].astype(np.float32)


def fitted_taps(gain: np.ndarray, rate_hz: float, delay_s: float, count: int) -> np.ndarray:
    """The least-squares fit, under a 1/f^2 spectrum, to a filter and the Hilbert transform, `delay_s` late.

    `gain` is that filter's response at the `frequencies` of the same rate and count.
    """
    hz = frequencies(rate_hz, count)
    wanted, spectrum = np.where(hz > 0, 2 * gain, 0) / np.exp(2j * np.pi * hz * delay_s), 1 / (1 + hz**2)
    covariance, cross = np.fft.ifft(spectrum).real[:count], np.fft.ifft(spectrum * wanted)[:count]
    if count > _MAX_DENSE:
        return linalg.solve_toeplitz(covariance, cross)
    return linalg.solve(linalg.toeplitz(covariance), cross, assume_a="pos")


def frequencies(rate_hz: float, count: int) -> np.ndarray:
    return np.fft.fftfreq(2 ** int(np.log2(16 * max(count, rate_hz)) + 1), 1 / rate_hz)


def waiting_taps(case: Case, impulse_response: np.ndarray, look_ahead: int) -> np.ndarray:
    """Taps for the analytic signal after a filter that is run both ways, and the front end's run backward."""
    rate_hz, count = case.info.rate_hz, 2 * look_ahead + 1
    hz = frequencies(rate_hz, count)
    front_end = sp.sosfreqz(np.vstack([NO_FILTER, notches(case)]), hz, fs=rate_hz)[1]
    front_end *= np.fft.fft(_equaliser(case.info.factor), len(hz))
    gain = np.abs(np.fft.fft(impulse_response, len(hz))) ** 2
    return fitted_taps(gain * front_end.conj(), rate_hz, look_ahead / rate_hz, count)


def placed(
    case: Case, topic: str, window: int, step: int, look_ahead: int | np.ndarray, reach: int = 0
) -> Check:
    """Check when the messages come, and which samples each says that it describes.

    The first waits for `reach` samples beside its window, if that is more than the look-ahead.
    """
    ends = np.arange(window + np.max(look_ahead, initial=reach), len(case.signal) + 1, step)
    got, factor = case.results[topic], case.info.factor
    stops = np.subtract.outer(ends, look_ahead) * factor
    expected = {"sample": ends * factor - 1}
    if np.any(look_ahead):
        expected |= {"first_sample": stops - window * factor, "last_sample": stops - 1}
    found = [np.ravel(got.get(name, ())) for name in ("sample", "first_sample", "last_sample")]
    return agree(
        topic, "the samples described", np.hstack(found), np.concatenate([*expected.values()], None), 0
    )
