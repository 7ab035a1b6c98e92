"""What a windowed analysis has to remember."""

import numpy as np

from rtlfp.model.signal import Signal


class History:
    """The newest `length` rows of a stream, as one contiguous array. Rows before the first are 0."""

    def __init__(self, length: int, row_shape: int | tuple[int, ...], dtype: type = np.float32) -> None:
        shape = (row_shape,) if isinstance(row_shape, int) else row_shape
        self._rows: np.ndarray = np.zeros((2 * length, *shape), dtype)
        self._length = self._stop = length

    def push(self, rows: np.ndarray) -> None:
        rows = rows[-self._length :]
        if self._stop + len(rows) > len(self._rows):
            self._rows[: self._length] = self.window()
            self._stop = self._length
        self._rows[self._stop : self._stop + len(rows)] = rows
        self._stop += len(rows)

    def window(self) -> np.ndarray:
        """A view, oldest row first, that lasts until the next `push`."""
        return self._rows[self._stop - self._length : self._stop]


class Health:
    """For how many samples each channel has been free of faults and gaps."""

    def __init__(self, channels: int) -> None:
        self._run = np.zeros(channels, np.int64)

    def push(self, signal: Signal) -> None:
        self._run += len(signal)
        if signal.faults.any():
            newest_first = signal.faults[::-1] != 0
            np.copyto(self._run, newest_first.argmax(axis=0), where=newest_first.any(axis=0))
        if signal.gaps.any():
            np.minimum(self._run, signal.gaps[::-1].argmax(), out=self._run)

    def clean(self, samples: int) -> np.ndarray:
        """Whether each channel's newest `samples` were all seen, with no fault or gap flag on any."""
        return self._run >= samples
