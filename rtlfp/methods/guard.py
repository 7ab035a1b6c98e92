"""Hold a plug-in's analyser to the rules that the loop, the recorder and a replay rely on."""

import copy
from typing import Any

import msgspec
import numpy as np

from rtlfp import registry
from rtlfp.errors import InputError, Unsuitable
from rtlfp.methods.base import Analyser
from rtlfp.model import wire
from rtlfp.model.message import Fields
from rtlfp.model.signal import Signal, SignalInfo
from rtlfp.registry.plugins import blamed

# The loop passes messages and descriptions on between two decisions, so they must be small.
MAX_MESSAGE_BYTES = 2**21
MAX_DESCRIPTION_BYTES = 2**16
_RESERVED = {"sample", "time", "v", "seq", "run", "timer", "backlog_s", "markers"}


class GuardedAnalyser(Analyser):
    """Whatever goes wrong inside is a `PluginError` that names the plug-in."""

    def __init__(self, method: registry.Method, settings: Any, info: SignalInfo) -> None:
        self._method = method
        self._layouts: dict[str, dict[str, str]] = {}  # of each topic's first message
        with blamed(method.name, Unsuitable):
            self._inner = inner = method.analyser_type(settings, info)
            self.window, self.step, self.notes = (
                int(inner.window),
                int(inner.step),
                tuple(map(str, inner.notes)),
            )
            if min(self.window, self.step) < 1:
                raise InputError("window and step must each be at least one sample")
            text = msgspec.json.encode(inner.describe(), enc_hook=lambda value: value.tolist())
            self._described = {"labels": info.labels} | msgspec.json.decode(text, type=dict)
            if len(wire.pack(self._described)) > MAX_DESCRIPTION_BYTES + len(wire.pack(info.labels)):
                raise InputError(f"its description is over {MAX_DESCRIPTION_BYTES} bytes")

    def feed(self, signal: Signal) -> None:
        with blamed(self._method.name):
            self._inner.feed(copy.deepcopy(signal))  # the other analysers of a replay read the same arrays

    def measure(self) -> dict[str, Fields]:
        with blamed(self._method.name):
            return {topic: self._checked(topic, fields) for topic, fields in self._inner.measure().items()}

    def describe(self) -> Fields:
        return self._described

    def _checked(self, topic: str, given: Fields) -> Fields:
        if topic not in self._method.topics:
            raise InputError(f"it has not declared the topic {topic!r}")
        fields = {name: _plain(name, value) for name, value in given.items()}
        layout = {name: _layout(value) for name, value in fields.items()}
        if layout != (first := self._layouts.get(topic)):
            if first is not None:
                raise InputError(f"the fields of {topic} have changed from {first} to {layout}")
            self._check_first(topic, fields)
            self._layouts[topic] = layout
        if len(wire.pack(fields)) > MAX_MESSAGE_BYTES:
            raise InputError(f"a message of {topic} is over {MAX_MESSAGE_BYTES} bytes")
        return fields

    def _check_first(self, topic: str, fields: Fields) -> None:
        method, panel = self._method, self._method.panel
        for quantity in (
            *method.features,
            *method.outlet,
            *panel.series,
            *(x.quantity for x in panel.layers),
        ):
            shape = tuple(len(self._described[axis]) for axis in quantity.axes)
            value = fields.get(quantity.field, "")
            if quantity.topic == topic and (isinstance(value, str) or np.shape(value) != shape):
                raise InputError(f"{topic} lacks numbers {quantity.field!r} of the declared shape {shape}")


def _plain(name: str, value: Any) -> Any:
    """A text, a number or a fresh array."""
    if not name.isidentifier() or name in _RESERVED:
        raise InputError(f"a field cannot be called {name!r}")
    if isinstance(value, str):
        return value
    if (array := np.array(value, order="C")).dtype.kind not in "biuf":
        raise InputError(f"the field {name!r} is no number, text or numeric array")
    return array if array.ndim else array.item()


def _layout(value: Any) -> str:
    return f"{value.dtype}{list(value.shape)}" if isinstance(value, np.ndarray) else type(value).__name__
