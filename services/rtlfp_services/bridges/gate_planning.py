"""Add `--gate-udp` and `--gate-serial` to a plan. Each output is a process, so that none delays another."""

import re
from collections.abc import Sequence
from typing import Any

from rtlfp.errors import InputError, suggestion
from rtlfp.settings import Settings
from rtlfp_services.supervision.plan import Plan, Role
from rtlfp_services.supervision.planning import extended

_MAX_OUTPUTS = 16
_BAUD, _MIN_BAUD, _MAX_BAUD = 115_200, 9600, 12_000_000
_ADDRESS = re.compile(r"(?:\[([\w:.%]+)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63})):(\d{1,5})", re.ASCII)


def with_gate_outputs(plan: Plan, settings: Settings, udp: Sequence[str], serial: Sequence[str]) -> Plan:
    if len(udp) + len(serial) > _MAX_OUTPUTS:
        raise InputError(f"A run has at most {_MAX_OUTPUTS} of --gate-udp and --gate-serial. Give fewer.")
    places = set()
    for kind, texts, parse in (("udp", udp, _udp), ("serial", serial, _serial)):
        for number, text in enumerate(texts, 1):
            options = parse(text, settings)
            if (place := (options.get("host"), options["port"])) in places:
                raise InputError(f"--gate-{kind} {text}: another gate goes there. Give each its own port.")
            places.add(place)
            name = f"gate-{kind}" + (f"-{number}" if number > 1 else "")
            plan = extended(plan, name, Role(f"rtlfp_services.bridges.gate_output:send_{kind}", options))
    return plan


def _udp(text: str, settings: Settings) -> dict[str, Any]:
    address, options = _split("--gate-udp", text, ["switch"])
    if not (match := _ADDRESS.fullmatch(address)) or not 0 < int(match[3]) < 2**16:
        raise InputError(f"--gate-udp {text} names no receiver. Write it like 127.0.0.1:5600.")
    return {"host": match[1] or match[2], "port": int(match[3]), "topic": _topic(options, settings)}


def _serial(text: str, settings: Settings) -> dict[str, Any]:
    port, options = _split("--gate-serial", text, ["switch", "baud"])
    if not port:
        raise InputError("--gate-serial names no port. Write it like /dev/ttyUSB0 or COM3.")
    baud = options.get("baud", str(_BAUD))
    if not re.fullmatch(r"[0-9]{1,8}", baud) or not _MIN_BAUD <= int(baud) <= _MAX_BAUD:
        raise InputError(
            f"--gate-serial has baud={baud}. Give a whole number from {_MIN_BAUD} to {_MAX_BAUD}."
        )
    return {"port": port, "baud": int(baud), "topic": _topic(options, settings)}


def _split(flag: str, text: str, known: list[str]) -> tuple[str, dict[str, str]]:
    place, *parts = map(str.strip, text.split(","))
    options = {}
    for name, _, value in (map(str.strip, part.partition("=")) for part in parts):
        if name not in known:
            raise InputError(f"{flag} has no option {name!r}. {suggestion(name, known)}")
        if name in options:
            raise InputError(f"{flag} has {name} twice. Repeat {flag} for a second gate.")
        options[name] = value
    return place, options


def _topic(options: dict[str, str], settings: Settings) -> str:
    if (name := options.get("switch")) is None:
        return "state"
    if name not in settings.switches:
        raise InputError(f"There is no switch {name!r}. Add a table [switches.{name}] to the configuration.")
    return f"state.{name}"
