"""Add the recorder to a plan."""

import dataclasses
import time
from collections.abc import Sequence
from pathlib import Path

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.settings import Settings
from rtlfp.topics import check_topics, family
from rtlfp_services.supervision.plan import Consumer, Plan, Role
from rtlfp_services.supervision.planning import extended

_KEPT_BYTES = 512 * 2**20  # that the loop holds for a recorder that is down, or cannot write
_ALWAYS = ("state", "marker")


def with_recorder(
    plan: Plan, settings: Settings, path: Path | None, in_full: Sequence[str] = (), *, steered: bool = False
) -> Plan:
    """Refuse now whatever would keep the run from being recorded. `in_full` are further topics to store.

    A `steered` run has a recorder even without a file, since a command may give it one.
    """
    if path is None and not steered:
        if in_full:
            raise InputError("--record-topics needs a file. Add --record F.xdf.")
        return plan
    in_full = plan.topics if tuple(in_full) == ("all",) else check_topics(in_full)
    in_full = [topic for topic in in_full if family(topic) not in (*_ALWAYS, "control")]
    for topic in in_full:
        if topic not in (*plan.topics, "status"):
            raise InputError(f"{topic} is to be recorded, but is not computed. Add it to --only.")
    if len(plan.config) > limits.MAX_HEADER_BYTES // 2:
        raise InputError("The configuration is too large to be stored in a recording. Use fewer switches.")
    if path is not None:
        path = path.with_name(path.name.replace("{time}", _now())) if path.name else path
        _check_path(path)
        plan = dataclasses.replace(plan, record=str(path.absolute()))
    topics = [*_ALWAYS, *(f"state.{name}" for name in settings.switches), *plan.topics]
    hashed = [topic for topic in dict.fromkeys(topics) if topic not in ("status", "control")]
    options = {"hashed": hashed, "in_full": in_full}
    reads = ("raw", "event", "file", "control", *hashed, *(["status"] if in_full else []))
    consumer = Consumer(reads, first=True, max_bytes=_KEPT_BYTES)
    return extended(plan, "recorder", Role("rtlfp_services.recorder.main:main", options), consumer)


def _now() -> str:
    return time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())


def _check_path(path: Path) -> None:
    """Try the file out and take it away again, so that a run that cannot start leaves none behind."""
    if path.suffix.casefold() != ".xdf":
        raise InputError(f"A recording is an XDF file, and {path} is not. Give a name that ends in .xdf.")
    try:
        file = path.open("xb", buffering=0)
        try:
            with file:
                file.write(b"XDF:")
        finally:
            path.unlink()
    except FileExistsError:
        raise InputError(
            f"{path} exists, and a recording never overwrites. Choose another name, or put {{time}} in it."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot record to {path}: {error.strerror}. Give a folder that exists, is writable and has room."
        ) from None
