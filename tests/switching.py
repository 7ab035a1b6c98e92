"""Recordings and short cuts for the tests of the switch."""

import dataclasses
import functools

import numpy as np
from msgspec.structs import replace

from rtlfp.calibration.rig import calibrate
from rtlfp.calibration.sessions import find_movements
from rtlfp.engine.frontend import condition
from rtlfp.files.recording import ArrayRecording
from rtlfp.model.signal import MOVE
from rtlfp.settings import Settings
from rtlfp.simulator import simulate
from rtlfp.switch import Switch

RATE_HZ = 250
ARRAY = f"utah,channels=36,rate={RATE_HZ},broken=0"


@functools.cache
def recorded(keys, base=ARRAY):
    """A simulation, held in memory."""
    simulation = simulate(f"{base},{keys}")
    return ArrayRecording(simulation.info, simulation.read(0, simulation.length), simulation.markers)


def trial():
    """Rest until 12 s, a movement until 19 s, and rest."""
    return recorded("seconds=23,rest=12,move=7,jitter=0,seed=5")


def altered(recording, change=None, columns=slice(None)):
    """A copy whose samples went through `change` in place, with the channels at `columns`."""
    samples = recording.read(0, recording.length).astype(float)
    if change:
        change(samples)
    channels = tuple(np.array(recording.info.channels)[columns])
    return ArrayRecording(
        dataclasses.replace(recording.info, channels=channels), samples[:, columns], recording.markers
    )


def span(start_s, stop_s=None):
    return slice(round(start_s * RATE_HZ), stop_s and round(stop_s * RATE_HZ))


def scaled(gain, rows=slice(None), columns=slice(None)):
    def change(samples):
        samples[rows, columns] *= gain

    return change


def calibration_of(recording, settings=None, **options):
    return calibrate([recording], settings or Settings(), [find_movements(recording, "go")], **options)


@functools.cache
def calibrated():
    return calibration_of(recorded("seconds=90,seed=1")).settings


def tuned(settings, **changes):
    return replace(settings, switch=replace(settings.switch, **changes))


class Run:
    """The main switch's decisions on a recording."""

    def __init__(self, recording, settings=None):
        settings = settings or Settings()
        info, signal = condition(recording, settings, for_switch=True)
        self.switch = Switch(settings.switch, info)
        self.states, self.p_move, _, _ = self.switch.run(signal)
        self.times_s = np.arange(1, len(self.states) + 1) * info.hop / info.rate_hz
        self.onsets_s = self.times_s[np.diff(self.states == MOVE, prepend=False) & (self.states == MOVE)]

    def share(self, state, start_s, stop_s=np.inf):
        return np.mean(self.states[(self.times_s > start_s) & (self.times_s <= stop_s)] == state)
