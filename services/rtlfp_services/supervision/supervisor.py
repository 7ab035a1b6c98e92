"""Start the processes of a run, restart what dies or freezes, and stop them in order."""

import asyncio
import contextlib
import math
import time
from collections.abc import Coroutine
from typing import Any, Protocol

from rtlfp.errors import InputError, listing
from rtlfp.model.commands import Command, standing
from rtlfp.model.message import Fields
from rtlfp_services.supervision.child import AGAIN, DONE, GRACE_S
from rtlfp_services.supervision.plan import Addresses, Job, Plan, Role
from rtlfp_services.supervision.process import ChildProcess
from rtlfp_services.supervision.shared import Member, SharedProcess
from rtlfp_services.supervision.signals import stopped_by_signals

_LOOP = Role("rtlfp_services.loop.main:main")
_SHARED = Role("rtlfp_services.workers.built_in:main")
_MAX_PAUSE_S = 10.0  # between two starts of a process that keeps dying
_MAX_NOTES = 100


class ServiceFailed(InputError):
    """A process ended that the run cannot do without."""


class RunDisplay(Protocol):
    """Whoever shows the run to the user."""

    def note(self, text: str) -> None: ...
    def ready(self, addresses: Addresses) -> None: ...
    def status(self, status: Fields) -> None: ...


class Supervisor:
    """The loop starts first and stops first. Its consumers live and die with it; other roles stay."""

    def __init__(self, plan: Plan, observer: RunDisplay, frozen_s: float) -> None:
        self.finished = False  # the source was played to its end
        self.services: dict[str, Fields] = {name: {"state": "starting"} for name in ("loop", *plan.roles)}
        self._plan, self._observer, self._frozen_s = plan, observer, frozen_s
        self._addresses: Addresses | None = None
        self._device: Fields | None = None
        self._commands: tuple[Command, ...] = ()  # that a new loop must begin with
        self._unfinished: dict[str, str | None] = {}  # by run and first sample, each file that lacks its end
        self._processes: dict[str, ChildProcess | Member] = {}
        self._shared: SharedProcess | None = None
        self._starting_shared = asyncio.Lock()
        self._keepers: dict[str, asyncio.Task[None]] = {}
        self._retired: set[str] = set()  # not to be started again
        self._notes: list[str] = []
        self._failure: BaseException | None = None

    async def run(self) -> None:
        """Return when the source has ended or `stop` was called, and every process is gone."""
        try:
            if any(role.shared for role in self._plan.roles.values()):
                with contextlib.suppress(OSError):  # it is tried again, and told of, for each role
                    await self._shared_process()
            await self._keep("loop", _LOOP)
            self.finished = "loop" not in self._retired
        finally:
            self.stop()
            await self._retire(list(self._keepers))
            await self._end_shared()
        if self._failure:
            raise self._failure
        if paths := [path for path in self._unfinished.values() if path]:
            raise ServiceFailed(
                f"The recording lacks its end: {listing(paths)}. The notes above give the cause, and rtlfp "
                "info shows what it holds."
            )

    def stop(self, failure: BaseException | None = None) -> None:
        self._failure = self._failure or failure
        self._retired.add("loop")
        if process := self._processes.get("loop"):
            process.stop(GRACE_S if self.services["loop"]["state"] == "running" else 0)

    async def _keep(self, name: str, role: Role) -> None:
        pause_s = 0.0
        while name not in self._retired:
            began = time.monotonic()
            trouble = await self._live(name, role)
            if name == "loop":
                await self._retire([name for name in self._keepers if name in self._plan.consumers])
            if not trouble or name in self._retired:
                return None
            if self._plan.lossless:
                return self.stop(ServiceFailed(f"The {name} process {trouble}. The results are not whole."))
            if not self._addresses:
                return self.stop(ServiceFailed(f"The {name} process {trouble} before it was ready."))
            self._note(f"{name} {trouble}; it is started again.", again=True)
            steady = time.monotonic() - began > _MAX_PAUSE_S
            pause_s = 0.1 if steady else min(2 * pause_s + 0.1, _MAX_PAUSE_S)
            for _ in range(round(pause_s / 0.05)):
                await asyncio.sleep(0 if name in self._retired else 0.05)
        return None

    async def _live(self, name: str, role: Role) -> str:
        """Run one process to its end. Return what went wrong, if it should be started again."""
        entry = self.services[name]
        starts = entry.get("restarts", -1) + 1
        entry |= {"state": "starting", "restarts": starts}
        job = Job(
            name, role, self._plan, self._addresses, starts, self._device, self._commands * (name == "loop")
        )
        try:
            process = (
                (await self._shared_process()).add(job) if role.shared else await ChildProcess.start(job)
            )
        except OSError as error:  # a lack of memory, say, which must not end the processes that run
            entry["state"] = "down"
            return f"could not be started ({error.strerror or error})"
        self._processes[name], entry["pid"] = process, process.pid
        if name in self._retired:
            process.stop(0)
        self._announce()
        ending: Fields = {}

        def on_event(event: Fields) -> None:
            ending.update({key: event[key] for key in ("error", "final", "stopped") if key in event})
            self._on_event(name, event)

        for_loop, for_others = (self._frozen_s, math.inf) if self._plan.lossless else (None, self._frozen_s)
        max_cpu_s = for_loop if name == "loop" else for_others  # only a live loop may not wait for a core
        code = await process.follow(on_event, self._frozen_s, max_cpu_s)
        del self._processes[name]
        trouble = process.killed_for or _trouble(code, ending)
        final = self._plan.lossless or ending.get("final") or (not starts and entry["state"] == "starting")
        if "error" in ending and final:
            self._retired.add(name)
            self.stop(InputError(ending["error"]))
        elif name in self._retired and code != DONE and _has_work_to_finish(self._plan, name, entry):
            self._note(f"{name} {trouble} while it was stopping.")
        entry["state"] = "down" if trouble else "done" if entry["state"] != "left out" else "left out"
        self._announce()
        return trouble

    async def _shared_process(self) -> SharedProcess:
        async with self._starting_shared:
            if not (self._shared and self._shared.process.listens):
                await self._end_shared()
                process = await ChildProcess.start(Job("analysers", _SHARED, self._plan, None))
                self._shared = SharedProcess(process, self._note, self._frozen_s)
            return self._shared

    async def _end_shared(self) -> None:
        if self._shared:
            self._shared.process.stop(0)
            await self._shared.ended

    def _on_event(self, name: str, event: Fields) -> None:
        entry = self.services[name]
        for text in event.get("notes", ()):
            self._note(text)
        self._device = event.get("device", self._device)
        if "command" in event:
            self._commands = standing((*self._commands, Command.of(event["command"])))
        self._unfinished |= event.get("unfinished", {})
        if "report" in event:
            if (problem := event["report"].get("problem")) and problem != entry.get("problem"):
                self._note(f"{name}: {problem}", again=True)
            entry |= event["report"]
        if "ready" in event:
            entry["state"] = "running"
            if name == "loop" and name not in self._retired:
                self._on_loop_ready(Addresses(**event["ready"]))
            self._announce()
        if "status" in event:
            self._observer.status(event["status"] | {"services": self.services})
            self._announce()

    def _on_loop_ready(self, addresses: Addresses) -> None:
        self._addresses = addresses
        for name, role in self._plan.roles.items():
            if name not in self._keepers:
                self._retired.discard(name)
                self._keepers[name] = asyncio.create_task(self._guarded(self._keep(name, role)))
        self._observer.ready(addresses)

    async def _guarded(self, work: Coroutine[Any, Any, None]) -> None:
        try:
            await work
        except Exception as error:
            self.stop(error)

    async def _retire(self, names: list[str]) -> None:
        self._retired.update(names)
        for name in names:
            if process := self._processes.get(name):
                process.stop(GRACE_S if _has_work_to_finish(self._plan, name, self.services[name]) else 0)
        await asyncio.gather(*(self._keepers.pop(name) for name in names))

    def _note(self, text: str, *, again: bool = False) -> None:
        if again or text not in self._notes:
            self._observer.note(text)
        if text not in self._notes:
            self._notes = [*self._notes, text][-_MAX_NOTES:]

    def _announce(self) -> None:
        if isinstance(loop := self._processes.get("loop"), ChildProcess):
            loop.tell({"services": self.services, "notes": self._notes})


def _has_work_to_finish(plan: Plan, name: str, entry: Fields) -> bool:
    """An analyser has not: its results have nowhere to go once the loop is gone."""
    consumer = plan.consumers.get(name)
    return not consumer.writes if consumer else entry["state"] == "running"


def _trouble(code: int, ending: Fields) -> str:
    if "error" in ending:
        return f"stopped ({ending['error']})"
    if code == AGAIN:
        return "needs a fresh start"
    if code == DONE:
        return "was told to end" if ending.get("stopped") else ""
    return f"ended with code {code}"


def supervise(supervisor: Supervisor) -> None:
    """Run to the end. Ctrl-C and SIGTERM stop everything cleanly."""

    async def run() -> None:
        call = asyncio.get_running_loop().call_soon_threadsafe
        with stopped_by_signals(lambda: call(supervisor.stop)):
            await supervisor.run()

    asyncio.run(run())
