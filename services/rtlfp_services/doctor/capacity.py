"""What this machine holds: the loop's stages and each analyser are timed on noise in the source's shape."""

import itertools
import math
import sys
import time
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from rtlfp.engine.hops import HopProcessor, warm_up
from rtlfp.errors import Unsuitable
from rtlfp.methods.runner import Runner
from rtlfp.model import wire
from rtlfp.model.signal import REST, Signal, SignalInfo
from rtlfp.model.stream import Block, StreamInfo
from rtlfp.settings import Settings
from rtlfp.topics import analysers_for
from rtlfp_services.doctor.checks import OK, PROBLEM, WARNING, Finding

_NOISE_S, _TIMED_S = 3.0, 1.0  # of signal
_MAX_TIMED = 20  # windows
_USABLE = 0.9  # of a core
_OVERHEAD = 0.1  # cores, for reading the source, sending and supervising


class Cost(NamedTuple):
    cores: float
    step_s: float
    threads: int = 1


def _cpu_s(threads: int = 1) -> float:
    """Windows counts CPU time in ticks of 15.6 ms, longer than most steps, so there the clock stands in."""
    return threads * time.perf_counter() if sys.platform == "win32" else time.process_time()


def time_loop(
    settings: Settings, stream: StreamInfo, topics: Collection[str]
) -> tuple[float, SignalInfo, Signal]:
    """The cores that the loop's stages take, and the signal that they make."""
    warm_up(settings, stream, topics)
    processor, encoder = HopProcessor(settings, stream, topics), wire.Encoder()
    rng, size, hops, used_s = np.random.default_rng(0), processor.wanted, [], 0.0
    for start in range(0, math.ceil(_NOISE_S * stream.rate_hz), size):
        noise = 20 * rng.standard_normal((size, len(stream.channels)), np.float32)
        block, since = Block(noise, np.arange(start, start + size) / stream.rate_hz), _cpu_s()
        for result in processor.process(block):
            if isinstance(result, Signal):
                hops.append(result)
            encoder.encode(result.to_message(processor.info) if isinstance(result, Signal) else result)
        used_s += _cpu_s() - since
    signal = Signal.join(hops)
    signal.states[:] = REST
    return used_s * stream.rate_hz / processor.position, processor.info, signal


def time_analyser(runner: Runner, info: SignalInfo, signal: Signal) -> Cost:
    """`signal` is repeated as need be. The first two windows load the kernels, and are not timed."""
    step, threads, encoder = runner.analyser.step, runner.analyser.threads, wire.Encoder()
    timed = min(max(2, math.ceil(info.samples(_TIMED_S) / step)), _MAX_TIMED)
    ends = [runner.analyser.window + step * k for k in range(2 + timed)]
    used_s = []
    for start, stop in itertools.pairwise([0, *ends]):
        rows = np.arange(start, stop)
        arrays = {
            name: getattr(signal, name)[rows % len(signal)]
            for name in ("samples", "faults", "gaps", "states")
        }
        part, since = Signal(start, stamps=rows / info.rate_hz, **arrays), _cpu_s(threads)
        for message in runner.process(part):
            encoder.encode(message)
        used_s.append(_cpu_s(threads) - since)
    step_s = step / info.rate_hz
    return Cost(float(np.median(used_s[2:])) / step_s, step_s, threads)


def shares(costs: dict[str, Cost], cores: float) -> dict[str, float]:
    """The cores that each gets: the system serves all alike, so the cheap ones get all that they need."""
    wanted = {name: min(cost.cores, _USABLE * cost.threads) for name, cost in costs.items()}
    given: dict[str, float] = {}
    for name in sorted(wanted, key=wanted.__getitem__):
        given[name] = min(wanted[name], (cores - sum(given.values())) / (len(wanted) - len(given)))
    return given


def _judge(name: str, cost: Cost, share: float) -> Finding:
    text = f"{cost.cores:.2f} cores at a step of {cost.step_s:g} s."
    if share >= cost.cores:
        return Finding(name, OK, text)
    stride = math.ceil(cost.cores / share)
    text += f" It would measure about 1 window in {stride}. Under [{name}], select fewer channels"
    return Finding(name, PROBLEM, f"{text} or set step_s = {stride * cost.step_s:g}.")


def check_capacity(
    settings: Settings, stream: StreamInfo, topics: Collection[str], cores: int
) -> Iterator[Finding]:
    loop, info, signal = time_loop(settings, stream, topics)
    loop += _OVERHEAD
    text = f"{loop:.2f} cores for {len(stream.channels)} channels at {stream.rate_hz:g} Hz."
    if loop >= _USABLE:
        yield Finding("switch", PROBLEM, f"{text} It has only one. Select fewer with --channels.")
        return
    yield Finding("switch", OK, text)
    costs = {}
    for name in analysers_for(topics):
        try:
            costs[name] = time_analyser(Runner.of(name, settings, info), info, signal)
        except Unsuitable as reason:
            yield Finding(name, WARNING, f"It is left out: {reason}")
    given = shares(costs, _USABLE * cores - loop)
    yield from (_judge(name, cost, given[name]) for name, cost in costs.items())
    total = loop + sum(cost.cores for cost in costs.values())
    text = f"{total:.2f} of this machine's {cores} cores, before a decoder, the recorder and the monitor."
    yield Finding("in all", OK if total <= _USABLE * cores else PROBLEM, text)
