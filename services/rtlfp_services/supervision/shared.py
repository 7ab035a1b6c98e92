"""Several roles in one supervised process. To the supervisor, each looks like a process of its own."""

import asyncio
from collections.abc import Callable

from rtlfp.model.message import Fields
from rtlfp_services.supervision.plan import Job
from rtlfp_services.supervision.process import ChildProcess


class SharedProcess:
    """Hands jobs to the process, and sorts its events by the role that they are `of`."""

    def __init__(self, process: ChildProcess, note: Callable[[str], None], frozen_s: float) -> None:
        self.process = process
        self._note, self._frozen_s = note, frozen_s
        self._members: dict[str, Member] = {}
        self.ended = asyncio.create_task(self._follow())

    def add(self, job: Job) -> "Member":
        self._members[job.name] = member = Member(job, self.process)
        self.process.tell({"jobs": [each.job for each in self._members.values()]}, surely=True)
        return member

    async def _follow(self) -> None:
        code = await self.process.follow(self._on_event, self._frozen_s, self._frozen_s)
        for member in self._members.values():
            member.killed_for = member.killed_for or self.process.killed_for
            member.events.put_nowait({"exit": code})

    def _on_event(self, event: Fields) -> None:
        if member := self._members.get(event.get("of", "")):
            member.killed_for = event.get("stuck", member.killed_for)
            member.events.put_nowait(event)
            if "exit" in event:
                del self._members[member.job.name]
        elif "notes" in event:
            for text in event["notes"]:
                self._note(text)
        elif event:
            for member in self._members.values():
                member.events.put_nowait(event)


class Member:
    """One role's share of the process. Stopping one stops all, so they must be consumers of the loop."""

    def __init__(self, job: Job, process: ChildProcess) -> None:
        self.job, self.pid, self.stop = job, process.pid, process.stop
        self.killed_for = ""
        self.events: asyncio.Queue[Fields] = asyncio.Queue()

    async def follow(self, on_event: Callable[[Fields], None], *_: float | None) -> int:
        while "exit" not in (event := await self.events.get()):
            on_event(event)
        return int(event["exit"])
