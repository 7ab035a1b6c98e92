"""Bursts against simulated ones with known onsets, for several strengths and shares of the time."""

from collections.abc import Iterator

from benchmarks.harness import Row
from tests import bursting


def measure() -> Iterator[Row]:
    for share, ratio in ((0.1, 4), (0.15, 4), (0.2, 4), (0.25, 4), (0.4, 4), (0.2, 2), (0.2, 8)):
        samples, truth = bursting.simulate_bursts(1, seconds=120, channels=8, share=share, ratio=ratio)
        for form in (bursting.offline, bursting.live):
            found, duration_s, onset_s = bursting.score(form(samples, 1000), truth)
            yield Row(
                f"Bursts {form.__name__}: {share:.0%} of the time, {ratio} times the background",
                f"{found:.1%} found; median error {1000 * duration_s:.0f} ms in duration, "
                f"{1000 * onset_s:.0f} ms in onset",
            )
