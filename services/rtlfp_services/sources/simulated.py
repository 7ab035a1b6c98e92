"""`sim:SCENARIO` as a source."""

from rtlfp.files.recording import Recording
from rtlfp.simulator import simulate
from rtlfp_services.sources.base import SourceRequest


def open_simulation(request: SourceRequest) -> Recording:
    return simulate(request.name, endless=request.endless)
