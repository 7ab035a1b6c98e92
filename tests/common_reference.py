"""A simulated array whose reference picks up far more than the brain gives."""

import numpy as np
from scipy import signal

from rtlfp.files.recording import ArrayRecording
from rtlfp.simulator import simulate

PEAK_HZ = 19


def with_bad_reference(size=20, seconds=40):
    """The reference has no beta, and is `size` times as large as an electrode's own signal."""
    clean = simulate(f"rest,channels=12,rate=250,shared=0,broken=0,peak={PEAK_HZ},seconds={seconds}")
    rng, samples = np.random.default_rng(0), clean.read(0, clean.length)
    common = signal.lfilter([1], [1, -0.9], rng.normal(size=(clean.length, 1)), axis=0)
    common *= size * samples.std() / common.std()
    return ArrayRecording(clean.info, samples + common * rng.uniform(0.97, 1.03, 12))
