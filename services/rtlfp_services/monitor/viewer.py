"""The frames of one browser."""

import copy
import dataclasses
import functools
from typing import Any

import msgspec
import numpy as np

from rtlfp.model.geometry import find_arrays
from rtlfp.model.message import Fields
from rtlfp.model.stream import Channel
from rtlfp_services.monitor.access import may_command
from rtlfp_services.monitor.background import BackgroundTask
from rtlfp_services.monitor.drawings import DRAWINGS, draw
from rtlfp_services.monitor.panels import PANELS, Choice, menus, traces_a_page
from rtlfp_services.monitor.site import Site
from rtlfp_services.monitor.status import StatusMessage
from rtlfp_services.monitor.store import UNREADABLE, Run, Store

_LOG_LINES = 100


def encode(frame: Fields) -> bytes:
    """A length, that many bytes of JSON, and then the arrays that the JSON points to.

    An array travels as bytes or as float32, and starts at a multiple of four.
    """
    body = bytearray()

    def place(array: Any) -> Fields:
        small, offset = array.dtype.itemsize == 1, len(body)
        body.extend(array.astype("u1" if small else "<f4").tobytes())
        body.extend(bytes(-len(body) % 4))
        return {"$offset": offset, "shape": array.shape, "small": small}

    head = msgspec.json.encode(frame, enc_hook=place)
    head += b" " * (-len(head) % 4)
    return len(head).to_bytes(4, "little") + head + body


@functools.lru_cache(1)
def _arrays(channels: tuple[Channel, ...]) -> list[Fields]:
    return [
        dataclasses.asdict(array) | {"indices": array.indices.tolist(), "pitch_mm": array.pitch_mm}
        for array in find_arrays(channels)
    ]


def _layout(status: StatusMessage) -> Fields:
    places = zip(status.labels, status.positions_mm, status.groups, strict=True)
    channels = tuple(Channel(label, position_mm=position, group=group) for label, position, group in places)
    return {"arrays": _arrays(channels), "traces": traces_a_page(len(channels))}


class Viewer:
    """Every frame has the state. It has the status if that is new, and the panels that were asked for.

    While the page is paused, the panels are cut from a copy of the run. All else stays live.
    """

    def __init__(self, store: Store, site: Site) -> None:
        self._site = site
        self._store, self._mapping, self._plotting = store, BackgroundTask(), BackgroundTask()
        self._sent: StatusMessage | None = None
        self._logged: object = None  # the newest command that was sent
        self.paused: tuple[Run, float] | None = None  # the copy, and when it was made

    async def frame(self, choice: Choice, now: float) -> bytes:
        store, run = self._store, self._store.run
        if not (run and choice.paused) or (self.paused and self.paused[0].status.run != run.status.run):
            self.paused = None
        elif not self.paused:
            self.paused = copy.deepcopy(run), now
        frame: Fields = {
            "switches": {topic: switch.read(now)._asdict() for topic, switch in store.switches.items()},
            "problems": store.problems(now),
            "silent_s": store.switches["state"].age_s(now),
            "run": run.status.run if run else None,
            "now_s": run.now_s if run else None,
            "paused_s": self.paused[0].now_s if self.paused else None,
            "cued": bool(run and run.now_s < run.cue_end_s),
            "panels": {},
        }
        if self._site.control_token:
            frame["controls"] = {"unlocked": may_command(self._site, choice.control_token), "clock": now}
        try:
            with np.errstate(all="ignore"):
                return encode(frame | (await self._details(run, choice, now) if run else {}))
        except UNREADABLE as error:  # the state is shown whatever the other topics hold
            store.complain(f"The messages do not fit their status: {error!r}", now)
            return encode(frame)

    async def _details(self, run: Run, choice: Choice, now: float) -> Fields:
        details: Fields = {}
        if not self._sent or self._sent.run != run.status.run:
            details["layout"] = await self._mapping.result(
                run.status.run, functools.partial(_layout, run.status)
            )
            if not details["layout"]:
                return {}
        if self._sent is not run.status:
            details |= {"status": run.status, "menus": menus(run)}
        newest = run.commands[-1] if run.commands else None
        if "layout" in details or newest is not self._logged:
            details["log"], self._logged = list(run.commands)[-_LOG_LINES:], newest
        run, now = self.paused or (run, now)
        charts = [chart for chart in DRAWINGS if chart in choice.panels]
        panels = {chart: await draw(chart, self._plotting, run, choice, now) for chart in charts}
        panels |= {name: panel(run, choice, now) for name, panel in PANELS.items() if name in choice.panels}
        self._sent = details.get("status", self._sent)
        return details | {"panels": panels}
