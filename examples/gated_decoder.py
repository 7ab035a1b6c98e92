"""A cursor decoder with and without the gate, on the simulated array.

    python examples/gated_decoder.py [--seconds S] [--endpoint ENDPOINT]

A velocity decoder is trained on movements, so at rest it reads noise as motion and the cursor drifts. This
script starts `rtlfp run` on the simulator, decodes simulated spikes in step with it, and measures how far
the cursor travels at rest with and without `rtlfp.Gate`.
"""

import argparse
import contextlib
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

import rtlfp
from rtlfp.simulator import simulate

SCENARIO = "utah,channels=32,seed=1"
BIN_S = 0.05
SPEED_CM_S = 10.0
WARM_UP_S, SETTLE_S = 2.0, 0.6  # not counted at the start, and after each movement's cue and end


class Neurons:
    """Cosine-tuned neurons with Poisson spikes."""

    def __init__(self, count: int = 40) -> None:
        self._random = np.random.default_rng(0)
        angles = self._random.uniform(0, 2 * np.pi, count)
        self._preferred = np.array([np.cos(angles), np.sin(angles)])

    def spikes(self, velocity_cm_s: np.ndarray) -> np.ndarray:
        rates_hz = 20 + 15 * velocity_cm_s @ self._preferred / SPEED_CM_S
        return self._random.poisson(rates_hz * BIN_S)


class Decoder:
    """A linear map from spike counts to velocity, fitted on reaches in all directions."""

    def __init__(self, neurons: Neurons) -> None:
        velocities = reach(np.linspace(0, 2 * np.pi, 1000)).T
        counts = neurons.spikes(velocities)
        self._mean = counts.mean(axis=0)
        self._weights = np.linalg.lstsq(counts - self._mean, velocities)[0]

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        return (counts - self._mean) @ self._weights


def reach(direction_rad: float | np.ndarray) -> np.ndarray:
    return SPEED_CM_S * np.array([np.cos(direction_rad), np.sin(direction_rad)])


@contextlib.contextmanager
def service(endpoint: str) -> Iterator[None]:
    """Keep the service running. On a rig you would start it yourself, on `lsl:NAME`."""
    arguments = ["run", f"sim:{SCENARIO}", "--only", "state", "--publish", endpoint]
    with subprocess.Popen([sys.executable, "-m", "rtlfp", *arguments], stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


def bins(endpoint: str, seconds: float) -> Iterator[float]:
    """The simulation's time, once each bin. It stands in for the rig's clock."""
    with rtlfp.Subscriber(endpoint, ["state"]) as subscriber:
        due_s = WARM_UP_S
        while due_s < seconds:
            if (message := subscriber.receive(timeout=90)) is None:
                sys.exit(f"Nothing arrives from {endpoint}. Choose another with --endpoint.")
            if message["time"] >= due_s and not message["timer"]:
                due_s = message["time"] + BIN_S * 0.99
                yield message["time"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=30.0, help="how long to run; at least 6")
    parser.add_argument("--endpoint", default="tcp://127.0.0.1:5555")
    arguments = parser.parse_args()
    if not arguments.seconds >= 6:
        parser.error("--seconds must be at least 6, to hold a rest and a movement")
    truth, neurons = simulate(SCENARIO, endless=True).truth, Neurons()
    decoder = Decoder(neurons)
    speeds: dict[str, list[np.ndarray]] = {"at rest": [], "in movement": []}
    with service(arguments.endpoint), rtlfp.Gate(arguments.endpoint, max_age=0.1) as gate:
        for time_s in bins(arguments.endpoint, arguments.seconds):
            moving_before, moving = truth.moving(np.array([time_s - SETTLE_S, time_s]))
            intended = reach(time_s // 5) if moving else np.zeros(2)

            free = decoder(neurons.spikes(intended))
            gated = free if gate.moving else np.zeros(2)  # all that a decoder has to add

            if moving == moving_before:
                speeds["in movement" if moving else "at rest"].append(np.linalg.norm([free, gated], axis=1))
    print(f"{'cursor speed (cm/s)':<22}{'no gate':>8}{'gate':>8}")
    for name, rows in speeds.items():
        free_cm_s, gated_cm_s = np.mean(rows, axis=0) if rows else (np.nan, np.nan)
        print(f"{name:<22}{free_cm_s:>8.2f}{gated_cm_s:>8.2f}")


if __name__ == "__main__":
    main()
