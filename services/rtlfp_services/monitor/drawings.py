"""The charts that the page has its own code for. The built-in methods declare what feeds them."""

from functools import partial

from rtlfp import registry
from rtlfp.model.message import Fields
from rtlfp.registry.declarations import resolve
from rtlfp_services.monitor.background import BackgroundTask
from rtlfp_services.monitor.panels import Choice, chosen_column, staleness
from rtlfp_services.monitor.store import Run

_MAX_CELLS = 256  # along one side of a matrix; a larger one is thinned

DRAWINGS = {
    each.chart: (name, each) for name, method in registry.built_in().items() for each in method.drawings
}


async def draw(chart: str, task: BackgroundTask, run: Run, choice: Choice, now: float) -> Fields | None:
    (name, drawing), status = DRAWINGS[chart], run.status
    described = status.describe.get(name, {})
    if described and name in status.services:
        described = described | status.services[name].findings
    if drawing.topic == "signal":
        if not run.traces or choice.electrode not in status.labels:
            return None
        samples = run.traces.window()[:, status.labels.index(choice.electrode)].astype(float)
        work = partial(_call, drawing.function, samples, status.rate, described, choice.band)
        fields = await task.result((status.run, choice.electrode, choice.band), work) or {"pending": True}
    elif described and drawing.topic in run.newest:
        column = chosen_column(run, name, choice)
        fields = _thinned(_call(drawing.function, run.newest[drawing.topic], described, column))
    else:
        return None
    return fields | staleness(run, drawing.topic, now)


def _call(function: str, *arguments: object) -> Fields:
    return resolve(function)(*arguments)


def _thinned(fields: Fields) -> Fields:
    if "rows" not in fields:
        return fields
    values, rows, columns = fields["values"], fields["rows"], fields["columns"]
    down, across = (-(-size // _MAX_CELLS) for size in values.shape)
    return fields | {"values": values[::down, ::across], "rows": rows[::down], "columns": columns[::across]}
