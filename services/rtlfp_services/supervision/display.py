"""Show a run in the terminal: a live panel, or plain log lines when the output is piped."""

import contextlib
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from typing import TYPE_CHECKING, Self

from rtlfp.model.message import Fields
from rtlfp.terminal import printable, write_line
from rtlfp_services.supervision.plan import Addresses

if TYPE_CHECKING:
    from rich.live import Live
    from rich.table import Table

_LOG_S = 10.0
_MAX_WAITING = 1000  # lines or panels, for an output that takes none; later ones are dropped
_LAST_LINES_S = 5.0  # how long the end waits for a pipe
_COLOURS = {"move": "black on orange1", "rest": "white on blue", "unknown": "black on grey70"}


def summary(status: Fields) -> dict[str, str]:
    """A status as a few named lines."""
    seconds = (status["sample"] + 1) / status["input_rate"]
    faults = Counter(health for health in status["health"] if health != "ok")
    channels = [
        f"{len(status['health']) - faults.total()} ok",
        *(f"{n} {name}" for name, n in faults.items()),
    ]
    counts = {"gaps": status["gaps"], "backward jumps": status["backward_jumps"]} | status["counters"]
    compute_ms, backlog_ms = status["latency"]["compute_ms"] or 0, 1000 * status["latency"]["backlog_s"]
    services = []
    for name, entry in status["services"].items():
        details = [f"{entry[key]} {key}" for key in ("skipped", "restarts") if entry.get(key)]
        details += [f"measures 1 window in {entry['stride']}"] if entry.get("stride", 1) > 1 else []
        details += [entry["state"]] if entry["state"] != "running" else []
        details += [entry["problem"]] if entry.get("problem") else []
        services.append(name + (f" ({', '.join(details)})" if details else ""))
    return {
        "source": f"{status['source']} at {status['input_rate']:g} Hz, {seconds:.0f} s"
        + (", STALLED" if status["stalled"] else "")
        + "".join(f", {count} {name}" for name, count in counts.items() if count or name == "gaps"),
        "channels": ", ".join(channels),
        "latency": f"{compute_ms:.2f} ms to decide, backlog {backlog_ms:.0f} ms",
        "services": ", ".join(services),
    }


def _state_text(decision: Fields) -> str:
    return decision["reason"] if decision["p_move"] is None else f"p_move {decision['p_move']:.2f}"


class Display:
    """An observer for the supervisor. A thread prints, so that no closed or full output holds it up."""

    def __init__(self) -> None:
        self._live: Live | None = None
        self._logged, self._gist = -_LOG_S, ()
        self._endpoint, self._terminal = None, sys.stdout.isatty()  # a live panel replaces `sys.stdout`
        self._waiting: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._printer = threading.Thread(target=self._print, daemon=True)

    def __enter__(self) -> Self:
        self._printer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._waiting.put(None)
        self._printer.join(None if self._terminal else _LAST_LINES_S)

    def note(self, text: str) -> None:
        self._later(partial(self._show_note, f"Note: {text}"))

    def ready(self, addresses: Addresses) -> None:
        """The first status follows at once, and says more."""

    def status(self, status: Fields) -> None:
        if status["endpoint"] != self._endpoint:
            self._endpoint = status["endpoint"]
            self.note(f"Publishing on {self._endpoint}. Ctrl-C stops.")
        (self._draw if self._terminal else self._log)(status)

    def _later(self, work: Callable[[], None]) -> None:
        if self._waiting.qsize() < _MAX_WAITING:
            self._waiting.put(work)

    def _print(self) -> None:
        while work := self._waiting.get():
            with contextlib.suppress(OSError):
                work()
        if self._live:
            with contextlib.suppress(OSError):
                self._live.stop()

    def _show_note(self, line: str) -> None:
        if self._live:
            self._live.console.print(printable(line), markup=False, highlight=False, emoji=False)
        else:
            write_line(sys.stderr, line)

    def _log(self, status: Fields) -> None:
        states = status["states"]
        gist = (
            *(d["state"] + d["reason"] for d in states.values()),
            *(e["state"] for e in status["services"].values()),
        )
        gist += (status["gaps"], status["stalled"])
        if gist != self._gist or time.monotonic() - self._logged > _LOG_S:
            self._gist, self._logged = gist, time.monotonic()
            parts = [f"{topic}: {each['state']} ({_state_text(each)})" for topic, each in states.items()]
            parts += [f"{name}: {text}" for name, text in summary(status).items()]
            self._later(partial(write_line, sys.stdout, f"{time.strftime('%H:%M:%S')} " + " | ".join(parts)))

    def _draw(self, status: Fields) -> None:
        from rich.table import Table
        from rich.text import Text

        table = Table.grid(padding=(0, 2))
        for topic, decision in status["states"].items():
            badge = (f" {decision['state'].upper():^7} ", f"bold {_COLOURS[decision['state']]}")
            table.add_row(Text(topic, "bold"), Text.assemble(badge, " ", printable(_state_text(decision))))
        for name, text in summary(status).items():
            table.add_row(Text(name, "bold"), Text(printable(text)))
        self._later(partial(self._show_panel, table))

    def _show_panel(self, table: "Table") -> None:
        from rich.live import Live

        if not self._live:
            self._live = Live(auto_refresh=False)
            self._live.start()
        self._live.update(table, refresh=True)
