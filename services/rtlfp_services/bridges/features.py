"""Which fields of each topic go to an LSL outlet, and in what order."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rtlfp.model.message import Fields
from rtlfp.registry import Method, Quantity

_ENVELOPE = (Quantity("amplitude", unit="microvolts"), Quantity("phase", unit="radians"))
_LSL_UNITS = {"µV": "microvolts"}


@dataclass(frozen=True)
class OutletLayout:
    """The quantities of one topic, laid end to end. It is plain data, so the bridge loads no plug-in."""

    described_by: str  # the key under `describe` in status
    quantities: tuple[Quantity, ...]

    def channels(self, described: Fields) -> list[tuple[str, str]]:
        """The label and unit of each value."""
        return [
            (":".join(map(str, (quantity.field, *place))), _LSL_UNITS.get(quantity.unit, quantity.unit))
            for quantity in self.quantities
            for place in itertools.product(*(described[axis] for axis in quantity.axes))
        ]

    def values(self, message: Fields) -> np.ndarray:
        return np.concatenate([np.ravel(message[each.field]) for each in self.quantities], dtype=np.float32)


def outlet_layouts(methods: Iterable[Method]) -> dict[str, OutletLayout]:
    """By topic."""
    layouts = {"envelope": OutletLayout("envelope", _ENVELOPE)}
    for method in methods:
        for topic in method.topics:
            if quantities := tuple(each for each in method.outlet if each.topic == topic):
                layouts[topic] = OutletLayout(method.name, quantities)
    return layouts
