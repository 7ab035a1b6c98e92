"""Which fields of each topic go to an LSL outlet, and in what order."""

import itertools
from typing import NamedTuple

import numpy as np

from rtlfp.model.message import Fields


class Features(NamedTuple):
    """Fields of one shape, which are laid end to end."""

    described_by: str  # the key under `describe` in status
    axes: tuple[str, ...]  # the keys there that name the entries along each axis
    units: dict[str, str]  # by field

    def channels(self, described: Fields) -> list[tuple[str, str]]:
        """The label and unit of each value."""
        places = list(itertools.product(*(described[axis] for axis in self.axes)))
        return [(":".join((name, *place)), unit) for name, unit in self.units.items() for place in places]

    def values(self, message: Fields) -> np.ndarray:
        return np.concatenate([np.ravel(message[name]) for name in self.units], dtype=np.float32)


FEATURES = {
    "envelope": Features("envelope", ("labels",), {"amplitude": "microvolts", "phase": "radians"}),
    "recurrence": Features(
        "recurrence", ("bands", "labels"), {"clustering": "", "transitivity": "", "path_length": ""}
    ),
    "phase": Features("phase", ("labels",), {"lead": "radians", "rank": "", "group": ""}),
    "wave": Features("phase", (), {"direction": "radians", "speed": "m/s", "directionality": ""}),
    "attenuation": Features("attenuation", ("labels",), {"map": "seconds"}),
    "spectrum": Features("spectrum", ("labels",), {"peak_hz": "Hz", "peak_db": "dB", "exponent": ""}),
}
