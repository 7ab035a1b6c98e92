import numpy as np
import pytest

from rtlfp.engine.hops import HopProcessor
from rtlfp.model.channels import describe
from rtlfp.model.signal import Signal
from rtlfp.model.stream import Block, StreamInfo
from rtlfp.model.wire import digest
from rtlfp.settings import parse_settings


def results(rate_hz, hop_s, cuts):
    """The states and a digest of everything, for noise with a fall of beta, damage and a gap."""
    time = np.arange(round(6.0047 * rate_hz)) / rate_hz
    samples = np.random.default_rng(0).normal(size=(len(time), 4))
    samples += (np.where(time > 4.5, 2, 10) * np.sin(2 * np.pi * 20 * time))[:, None]
    samples[(time > 2.503) & (time < 2.6), 1] = np.nan
    stamps = time + (time > 3.004)
    settings = parse_settings(f"[service]\nhop_s = {hop_s}\n[switches.two]\nchannels = ['a', 'b']")
    processor = HopProcessor(settings, StreamInfo("noise", rate_hz, describe(list("abcd"))[0]), ["envelope"])
    edges = np.sort(np.random.default_rng(1).integers(len(time), size=cuts))
    made = []
    for block in map(Block, np.split(samples, edges), np.split(stamps, edges)):
        made += processor.process(block)
        processor.work_ahead()
    messages = [
        m.to_message(processor.info) if isinstance(m, Signal) else m for m in [*made, *processor.finish()]
    ]
    return {m["state"] for m in messages if m.topic == "state"}, [(m.topic, digest(m)) for m in messages]


@pytest.mark.parametrize(("rate_hz", "hop_s"), [(1000, 0.01), (1000, 0.035), (30_000, 0.01), (250, 0.02)])
def test_working_ahead_changes_no_result(rate_hz, hop_s):
    states, whole = results(rate_hz, hop_s, cuts=0)
    assert states == {"unknown", "rest", "move"}
    assert results(rate_hz, hop_s, cuts=1500)[1] == whole
