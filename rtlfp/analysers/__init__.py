"""The rolling analyses. One line in `ANALYSERS` gets one published, recorded, replayed and verified."""

import importlib
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # the settings import this module, and `base` imports the settings
    from rtlfp.analysers.base import Analyser


class Entry(NamedTuple):
    target: str  # module:class
    topics: tuple[str, ...]


# The key is also the analyser's table in the configuration file.
ANALYSERS = {
    "recurrence": Entry("rtlfp.analysers.recurrence:RecurrenceAnalyser", ("recurrence",)),
    "phase": Entry("rtlfp.analysers.phase:PhaseAnalyser", ("phase", "wave")),
    "links": Entry("rtlfp.analysers.links:LinksAnalyser", ("links",)),
    "attenuation": Entry("rtlfp.analysers.attenuation:AttenuationAnalyser", ("attenuation",)),
    "spectrum": Entry("rtlfp.analysers.spectrum:SpectrumAnalyser", ("spectrum",)),
}


def analyser_type(name: str) -> "type[Analyser]":
    module, _, attribute = ANALYSERS[name].target.partition(":")
    return getattr(importlib.import_module(module), attribute)
