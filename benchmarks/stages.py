"""What each stage costs as channels grow, in CPU time for a second of signal at 1 kHz."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Row, race
from rtlfp import registry
from rtlfp.engine.envelope import Envelope
from rtlfp.engine.frontend import FrontEnd, condition
from rtlfp.errors import Unsuitable
from rtlfp.methods.runner import Runner
from rtlfp.model import wire
from rtlfp.model.signal import Signal, SignalInfo
from rtlfp.settings import Settings
from rtlfp.simulator import simulate
from rtlfp.switch import Switch

COUNTS, SECONDS = (32, 96, 256, 1024), 4


def _analyse(runner: Runner, signal: Signal) -> None:
    list(runner.process(signal))
    signal.start += len(signal)


def _stages(count: int) -> Iterator[tuple[str, Callable[[], object] | None]]:
    settings, recording = Settings(), simulate(f"utah,channels={count},seconds={SECONDS}")
    info, signal = condition(recording, settings)
    hops = [signal.part(start, start + info.hop) for start in range(0, len(signal), info.hop)]
    raw = recording.read(0, recording.length).astype(float)
    front_end, switch = FrontEnd(settings, recording.info), Switch(settings.switch, info)
    envelope, encoder = Envelope(settings.envelope, info), wire.Encoder()
    _, fill = front_end.bind(raw, np.zeros(len(raw)), *np.zeros((2, len(raw)), bool))
    yield "checks and notches", lambda: [fill(hop.start, hop.stop) for hop in hops]
    buffer = Signal.join(hops[:1])
    take = switch.bind(buffer)

    def decide() -> None:
        for hop in hops:
            buffer.samples[:], buffer.faults[:] = hop.samples, hop.faults
            take(0, info.hop)
            switch.decision()

    yield "switch", decide
    yield "envelope", lambda: [envelope.process(hop) for hop in hops]
    yield "encoding `signal`", lambda: [len(encoder.encode(hop.to_message(info))) for hop in hops]
    for name in registry.methods():
        yield name, _analyser(name, settings, info, signal.part(0, len(signal), signal.markers))


def _analyser(name: str, settings: Settings, info: SignalInfo, signal: Signal) -> Callable[[], None] | None:
    try:
        return partial(_analyse, Runner.of(name, settings, info), signal)
    except Unsuitable:
        return None


def measure() -> Iterable[Row]:
    shares: dict[str, list[str]] = {}
    for count in COUNTS:
        for name, work in _stages(count):
            share = f"{100 * race(work, rounds=2)[0] / SECONDS:.2g}" if work else "off"
            shares.setdefault(name, []).append(share if "e" not in share else f"{float(share):.0f}")
    for name, row in shares.items():
        yield Row(
            f"Stage: {name}, at {' / '.join(map(str, COUNTS))} channels", f"{' / '.join(row)} % of a core"
        )
