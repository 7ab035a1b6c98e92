"""Run an analyser on noise, to load its kernels before a run needs them."""

import numpy as np

from rtlfp.methods.runner import Runner
from rtlfp.model.signal import REST, Signal, SignalInfo
from rtlfp.model.stream import Channel
from rtlfp.settings import Settings

_INFO = SignalInfo(1000.0, tuple(Channel(label) for label in "abc"))


def warm_up(name: str) -> None:
    """Import, and compile or load, what the method `name` needs with its default settings."""
    runner = Runner.of(name, Settings(), _INFO)
    count = runner.analyser.window + runner.analyser.step
    samples = np.random.default_rng(0).normal(size=(count, len(_INFO.channels))).astype(np.float32)
    faults, gaps, states = (
        np.zeros(samples.shape, np.uint8),
        np.zeros(count, bool),
        np.full(count, REST, np.uint8),
    )
    list(runner.process(Signal(0, samples, faults, gaps, np.arange(count) / _INFO.rate_hz, states)))
