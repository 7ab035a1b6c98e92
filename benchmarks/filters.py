"""Four 4th-order band-passes over 96 channels, beside SciPy and ezmsg-sigproc."""

from collections.abc import Callable, Iterable

import numpy as np
from ezmsg.sigproc.butterworthfilter import ButterworthFilterTransformer
from ezmsg.util.messages.axisarray import AxisArray
from scipy import signal

from benchmarks.harness import Row, race
from rtlfp.dsp.bands import BandFilters, design_band

BANDS_HZ, RATE_HZ, CHANNELS, CALLS = [(3, 10), (10, 30), (30, 80), (80, 200)], 1000, 96, 500
TARGETS = {1: 30, 10: 8}
DESIGNS = [design_band(band, RATE_HZ) for band in BANDS_HZ]


def _ours(chunks: np.ndarray) -> Callable[[], np.ndarray]:
    filters = BandFilters(DESIGNS, CHANNELS)
    return lambda: [filters.process(chunk) for chunk in chunks][-1]


def _scipy(chunks: np.ndarray) -> Callable[[], list[np.ndarray]]:
    memory = [np.zeros((4, 2, CHANNELS)) for _ in DESIGNS]

    def run() -> list[np.ndarray]:
        out = [np.empty(0)] * len(DESIGNS)
        for chunk in chunks:
            for band, sos in enumerate(DESIGNS):
                out[band], memory[band] = signal.sosfilt(sos, chunk, axis=0, zi=memory[band])
        return out

    return run


def _ezmsg(chunks: np.ndarray) -> Callable[[], list[np.ndarray]]:
    options = {"order": 4, "coef_type": "sos"}
    filters = [ButterworthFilterTransformer(cuton=low, cutoff=high, **options) for low, high in BANDS_HZ]
    axes = {"time": AxisArray.TimeAxis(fs=RATE_HZ)}
    messages = [AxisArray(chunk, dims=["time", "ch"], axes=axes) for chunk in chunks]
    return lambda: [[each(message).data for each in filters] for message in messages][-1]


def measure() -> Iterable[Row]:
    for size, target in TARGETS.items():
        chunks = np.random.default_rng(0).normal(size=(CALLS, size, CHANNELS))
        rivals = [make(chunks) for make in (_ours, _scipy, _ezmsg)]
        ours_s, *peers_s = race(*rivals, rounds=15)
        outputs = [rival() for rival in rivals]
        for name, peer_s, output in zip(("SciPy", "ezmsg-sigproc"), peers_s, outputs[1:], strict=True):
            np.testing.assert_allclose(outputs[0], output, atol=1e-4)
            yield Row(
                f"Four band filters, 96 channels, chunks of {size}",
                f"{1e6 * ours_s / CALLS:.1f} µs",
                f"{name} {1e6 * peer_s / CALLS:.0f} µs",
                f"{peer_s / ours_s:.0f}x",
                f"{target}x",
                peer_s / ours_s >= target,
            )
