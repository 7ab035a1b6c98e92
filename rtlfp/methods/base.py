"""What an analyser is."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from rtlfp.errors import Unsuitable
from rtlfp.model.message import Fields
from rtlfp.model.signal import Signal, SignalInfo
from rtlfp.settings.section import Section

__all__ = ["Analyser", "Unsuitable"]


class Analyser(ABC):
    """A rolling analysis of the conditioned signal. It does no I/O and never reads a clock.

    Windows end on signal samples `window + k * step`, counted from the start of the run. `feed`
    sees every sample, in blocks of any size that never cross the end of a window. `measure` is
    called at each end, unless a live analyser is behind, so it should hold the costly work.
    An analyser that is started mid-run is first measured once it has seen a whole window.

    The constructor raises `Unsuitable` where the stream rules out the defaults, and `InputError`
    where it rules out what the user set.
    """

    settings_type: ClassVar[type[Section]]
    window: int
    step: int
    threads: int = 1  # that `measure` keeps busy
    notes: tuple[str, ...] = ()  # what was left out or assumed, for the user

    @abstractmethod
    def __init__(self, settings: Any, info: SignalInfo) -> None: ...

    @abstractmethod
    def feed(self, signal: Signal) -> None:
        """Take the next samples. The arrays may be reused afterwards."""

    @abstractmethod
    def measure(self) -> dict[str, Fields]:
        """Return the fields for each topic that has news, without `sample` and `time`.

        Every message of a topic has the same fields, each a number, a text or a fresh numeric array
        of one shape. What a fault or a gap touches is NaN.
        """

    def findings(self) -> Fields:
        """Plain values that sum up the run so far, for `status`. No message may depend on them."""
        return {}

    def describe(self) -> Fields:
        """Plain values that explain the messages' axes (labels, bands, delays), for `status`."""
        return {}
