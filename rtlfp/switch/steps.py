"""The switch's one compiled call: filter the samples, and decide about every 10 ms."""

from typing import NamedTuple

import numpy as np

from rtlfp.dsp.bands import cascade
from rtlfp.jit import kernel
from rtlfp.model.signal import UNKNOWN
from rtlfp.switch import detector as detecting
from rtlfp.switch import guard as guarding
from rtlfp.switch import votes as voting

LEAST_WEIGHT = 0.3  # of the votes, which must remain for a decision


class Bank(NamedTuple):
    """The filters in time. In `memory` and `banded`, the witness follows the bands."""

    sos: np.ndarray  # (band, section, 6)
    witness_sos: np.ndarray  # (section, 6)
    memory: np.ndarray  # (band + 1, section, 2, channel)
    banded: np.ndarray  # (band + 1, channel): the newest outputs
    energy: np.ndarray  # (channel,): the witness's, in this step


class Ballot(NamedTuple):
    """The votes and the filters in space."""

    votes: np.ndarray  # of `voting.VOTE`
    members: np.ndarray  # the channels of each vote in turn
    present: np.ndarray  # for each of those, whether `filters` count on it
    fitted: np.ndarray  # (matrix, channel, output), for all channels
    precisions: np.ndarray  # (matrix, channel, channel)
    filters: np.ndarray  # as `fitted`, for the channels that vote now
    outputs: np.ndarray  # working space
    smoothing: float  # the weight of one step


@kernel
def _filter(samples: np.ndarray, bank: Bank, channels: np.ndarray) -> None:
    sos, witness_sos, memory, banded, energy = bank
    witness = banded[-1]
    for t in range(len(samples)):
        for c in range(len(channels)):
            witness[c] = samples[t, channels[c]["column"]]
        for band in range(len(sos)):
            row = banded[band]
            for c in range(len(row)):
                row[c] = witness[c]
            cascade(sos[band], memory[band], row)
        if len(witness_sos):
            cascade(witness_sos, memory[-1], witness)
            for c in range(len(witness)):
                energy[c] += witness[c] ** 2


@kernel
def _mark(faults: np.ndarray, gaps: np.ndarray, channels: np.ndarray) -> None:
    """Mark the channels that faults and gaps hit."""
    gap = False
    for t in range(len(gaps)):
        gap |= gaps[t]
    for c in range(len(channels)):
        column, hit = channels[c]["column"], 0
        for t in range(len(faults)):
            hit |= faults[t, column]
        channels[c]["hit"] |= gap or hit != 0


@kernel
def _begin_step(bank: Bank, channels: np.ndarray) -> None:
    memory = bank.memory
    for c in range(len(channels)):
        if channels[c]["hit"]:  # in silence a filter's memory decays to denormal numbers, which are slow
            for band in range(memory.shape[0]):
                for s in range(memory.shape[1]):
                    if abs(memory[band, s, 0, c]) < 1e-60:
                        memory[band, s, 0, c] = memory[band, s, 1, c] = 0.0
        channels[c]["hit"], bank.energy[c] = False, 0.0


@kernel
def _step(
    bank: Bank, ballot: Ballot, channels: np.ndarray, guard: np.void, detector: np.void
) -> tuple[int, int, float]:
    """The state, its reason and the fall of power after one step's samples."""
    votes, members, present, fitted, precisions, filters, outputs, smoothing = ballot
    guarding.watch(guard, channels, bank.energy, bank.banded[-2])
    warm = detector["warm"]
    if 2 * guard["voting"] < len(channels):
        detecting.interrupt(detector)
        if 2 * (guard["voting"] + guard["settling"]) < len(channels):
            return UNKNOWN, detecting.DAMAGED, np.nan
        return UNKNOWN, detecting.RECOVERING if warm else detecting.WARMING_UP, np.nan
    voting.refit(votes, members, present, channels, fitted, precisions, filters)
    voting.measure(votes, members, bank.banded, filters, outputs, smoothing)
    power, weight = voting.pool(votes, guard["learn"])
    if weight < LEAST_WEIGHT:
        if warm:
            detecting.interrupt(detector)
            return UNKNOWN, detecting.NO_EVIDENCE, np.nan
        detector["recover_s"] = 0.0
        state, reason, fall = UNKNOWN, detecting.WARMING_UP, np.nan
    else:
        detector["warm"] = 1
        accepted = detecting.track_gain(detector, power, guard["change"])
        if accepted:
            guarding.shift(guard, channels, accepted)
        fall = detector["baseline"] - power
        state, reason = detecting.decide(detector, power)
    if reason <= detecting.WARMING_UP and not detecting.gain_is_falling(detector):
        guarding.follow(guard, channels)
        voting.align(votes, power, guard["adapt"])
    return state, reason, fall


@kernel
def advance(arrays: tuple, signal: tuple, stride: int, out: np.ndarray, first: int, last: int) -> None:
    """Take rows `first` to `last` of the signal. `out` has a row for each step of `stride` of them.

    After each step it gets the state, the reason, the log odds and the fall of power.
    """
    (bank, ballot, channels, guards, detectors), (samples, faults, gaps) = arrays, signal
    while first < last:
        step, filled = divmod(first, stride)
        stop = min(first + stride - filled, last)
        if not filled:
            _begin_step(bank, channels)
        _filter(samples[first:stop], bank, channels)
        _mark(faults[first:stop], gaps[first:stop], channels)
        if stop % stride == 0:
            state, reason, fall = _step(bank, ballot, channels, guards[0], detectors[0])
            out[step, 0], out[step, 1], out[step, 2], out[step, 3] = state, reason, detectors[0]["odds"], fall
        first = stop
