"""Bring the stamps of different streams onto the clock of the computer that recorded them."""

import numpy as np

from rtlfp.files.formats.xdf.stream import Stream

_RESET_S = 1.0  # an offset that changes by more belongs to a clock that was set or started anew
_MAX_DRIFT = 1e-3


class StreamClock:
    """A stream's measured offsets, as one straight line for each stretch between two resets."""

    def __init__(self, stream: Stream) -> None:
        rows = np.array(stream.clock).reshape(-1, 3)
        rows = rows[(np.abs(rows) < 1e15).all(axis=1)]
        stretches = _stretches(rows) if len(rows) else [np.zeros((1, 3))]
        if any(len(stretch) > 1 for stretch in stretches):  # a lone offset is then a faulty measurement
            stretches = _stretches(np.concatenate([stretch for stretch in stretches if len(stretch) > 1]))
        self._places, self._times_s, _ = np.concatenate(stretches).T
        self._stretch_of = np.repeat(np.arange(len(stretches)), [len(stretch) for stretch in stretches])
        self._lines = np.array([_line(stretch[:, 1], stretch[:, 2]) for stretch in stretches])

    def stretch(self, stamps: np.ndarray, places: np.ndarray) -> np.ndarray:
        """For stamps at these places in the file: the stretch of the nearer of the offsets around each.

        The stamps alone cannot tell, since a clock that starts anew may show the same times again.
        """
        after = np.searchsorted(self._places, places)
        before, after = np.maximum(after - 1, 0), np.minimum(after, len(self._places) - 1)
        later = np.abs(stamps - self._times_s[after]) < np.abs(stamps - self._times_s[before])
        return self._stretch_of[np.where(later, after, before)]

    def common(self, stamps: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The stamps on the recording computer's clock."""
        middle_s, offset_s, drift = self._lines[self.stretch(stamps, places)].T
        return stamps + offset_s + drift * (stamps - middle_s)


def _stretches(rows: np.ndarray) -> list[np.ndarray]:
    resets = (np.diff(rows[:, 1]) < 0) | (np.abs(np.diff(rows[:, 2])) > _RESET_S)
    return np.split(rows, np.flatnonzero(resets) + 1)


def _line(times_s: np.ndarray, offsets_s: np.ndarray) -> tuple[float, float, float]:
    """A time, the offset then, and its drift. Medians keep a slow network's outliers out."""
    half, middle_s = len(times_s) // 2, float(np.median(times_s))
    spans_s, rises_s = (x[len(x) - half :] - x[:half] for x in (times_s, offsets_s))
    drifts = rises_s[spans_s > 1e-3] / spans_s[spans_s > 1e-3]
    drift = float(np.clip(np.median(drifts), -_MAX_DRIFT, _MAX_DRIFT)) if len(drifts) else 0.0
    return middle_s, float(np.median(offsets_s - drift * (times_s - middle_s))), drift
