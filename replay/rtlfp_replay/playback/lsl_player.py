"""Send a replay's input to LSL outlets, as an amplifier would."""

import time
from collections.abc import Callable, Iterable

import numpy as np

from rtlfp.model.message import Message
from rtlfp.model.stream import StreamInfo
from rtlfp_services.sources.lsl.streams import pylsl

_LISTENER_S = 15.0  # how long the start waits for an inlet
_LINGER_S = 1.0  # liblsl drops what it has not sent when an outlet closes


def _signal_outlet(name: str, stream: StreamInfo, *, wide: bool) -> pylsl.StreamOutlet:
    kind = "double64" if wide else "float32"
    info = pylsl.StreamInfo(name, "EEG", len(stream.channels), stream.rate_hz, kind, f"replay-{name}")
    channels = info.desc().append_child("channels")
    for channel in stream.channels:
        node = channels.append_child("channel")
        node.append_child_value("label", channel.label)
        node.append_child_value("unit", "microvolts" if channel.unit == "µV" else channel.unit)
        node.append_child_value("type", "LFP" if channel.electrode else "misc")
    return pylsl.StreamOutlet(info)


class LslPlayer:
    """Sends values in their physical units. Stamps keep their spacing, and begin at the present."""

    def __init__(self, name: str, stream: StreamInfo, stored: np.dtype, note: Callable[[str], None]) -> None:
        self._name, self._stream, self._note = name, stream, note
        self._dtype = np.result_type(stored, np.float32)

    def send(self, blocks: Iterable[Message]) -> None:
        name = f"{self._name}-markers"
        markers = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, "string", f"replay-{name}"))
        outlet = _signal_outlet(self._name, self._stream, wide=self._dtype == np.float64)
        self._note(f"The LSL stream {self._name!r} starts when an inlet opens, or in {_LISTENER_S:g} s.")
        outlet.wait_for_consumers(_LISTENER_S)
        shift_s = None
        for block in blocks:
            if shift_s is None:
                shift_s = pylsl.local_clock() - float(block["stamps"][-1])
            for label, _, stamp, _ in block["markers"]:
                markers.push_sample([label], stamp + shift_s)
            samples = self._stream.physical(block["samples"]).astype(self._dtype, order="C")
            outlet.push_chunk(samples, (block["stamps"] + shift_s).tolist())
        time.sleep(_LINGER_S if outlet.have_consumers() else 0)
