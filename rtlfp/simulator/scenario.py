"""What to simulate, written as `NAME[,key=value...]`."""

import math
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from rtlfp import limits
from rtlfp.errors import InputError, suggestion

Share = Annotated[float, Meta(ge=0, le=1)]
Microvolts = Annotated[float, Meta(ge=0, le=1e6)]
Seconds = Annotated[float, Meta(ge=0, le=1e9)]
Degrees = Annotated[float, Meta(ge=-360, le=360)]
Speed = Annotated[float, Meta(ge=0.02, le=1e9)]

LONGEST_LINK_MS = 200


class Scenario(msgspec.Struct, frozen=True, kw_only=True):
    """The keys of a scenario, with the values of `utah`. docs/simulator.md explains each."""

    seconds: Annotated[float, Meta(gt=0)] = 60.0
    seed: Annotated[int, Meta(ge=0)] = 0
    channels: Annotated[int, Meta(ge=1, le=limits.MAX_CHANNELS)] = 96
    rate: Annotated[float, Meta(ge=100, le=limits.MAX_RATE_HZ)] = 1000.0
    # The task
    rest: Annotated[float, Meta(ge=0.5, le=1e9)] = 3.0
    move: Seconds = 2.0
    jitter: Seconds = 0.3
    # Beta
    beta: Microvolts = 20.0
    peak: Annotated[float, Meta(ge=5, le=45)] = 20.0
    width: Annotated[float, Meta(ge=1, le=20)] = 8.0
    shared: Share = 0.5
    local_mm: Annotated[float, Meta(ge=0.01, le=100)] = 1.0
    direction: Degrees = 120.0
    speed: Speed = 0.2
    # Its attenuation
    depth: Share = 0.5
    focal: Annotated[int, Meta(ge=0)] = 0
    midpoint: Annotated[float, Meta(ge=-0.5, le=0.5)] = 0.1
    slope: Annotated[float, Meta(ge=10, le=1000)] = 40.0
    orientation: Degrees = 20.0
    spread: Speed = 0.06
    # The background
    noise: Microvolts = 30.0
    exponent: Annotated[float, Meta(ge=0, le=4)] = 1.0
    mains: Annotated[float, Meta(ge=0, le=400)] = 60.0
    hum: Microvolts = 10.0
    reference: Microvolts = 0.0
    links: tuple[Annotated[float, Meta(ge=0, le=LONGEST_LINK_MS)], ...] = (0.0, 20.0)
    coupling: Share = 0.9
    # Trouble
    broken: Annotated[int, Meta(ge=0)] | None = None
    drift: Annotated[float, Meta(ge=1e-3, le=1e3)] = 1.0
    lose: Share = 0.0
    lose_at: Seconds | None = None
    lose_as: Literal["zero", "nan"] = "zero"


_CLEAN: dict[str, Any] = {"move": 0, "mains": 0, "broken": 0}
PRESETS: dict[str, dict[str, Any]] = {
    "utah": {},
    "rest": {"move": 0},
    "ecog": {
        "channels": 11,
        "focal": 1,
        "beta": 40,
        "depth": 0.65,
        "shared": 0,
        "local_mm": 0.01,
        "reference": 300,
        "links": (),
    },
    "wave": _CLEAN | {"shared": 1, "noise": 3, "links": ()},
    "links": _CLEAN | {"beta": 0},
    "noise": _CLEAN | {"beta": 0, "links": ()},
}


def parse_scenario(text: str, seconds: float) -> tuple[str, Scenario]:
    """Return the preset's name and the scenario, which lasts `seconds` unless the text says otherwise."""
    terms = [term.strip() for term in text.split(",") if term.strip()]
    name = terms.pop(0) if terms and "=" not in terms[0] else "utah"
    if name not in PRESETS:
        raise InputError(f"There is no scenario {name!r}. {suggestion(name, PRESETS)}")
    values: dict[str, Any] = {"seconds": seconds} | PRESETS[name] | dict(map(_parse_term, terms))
    scenario = Scenario(**values)
    if (scenario.broken or 0) > scenario.channels:
        raise InputError(f"broken={scenario.broken} is more than the {scenario.channels} channels. Lower it.")
    if scenario.focal > scenario.channels:
        raise InputError(f"focal={scenario.focal} is more than the {scenario.channels} channels. Lower it.")
    if scenario.seconds > limits.MAX_SIMULATED_S and math.isfinite(scenario.seconds):
        raise InputError(f"seconds is over the limit of {limits.MAX_SIMULATED_S:g}. For no end, give inf.")
    return name, scenario


def _parse_term(term: str) -> tuple[str, Any]:
    kinds = {field.name: field.type for field in msgspec.structs.fields(Scenario)}
    key, equals, text = (part.strip() for part in term.partition("="))
    if not equals:
        raise InputError(
            f"{term!r} in the scenario is not key=value. Write it like utah,seconds=30.5,seed=1."
        )
    if key not in kinds:
        raise InputError(f"The scenario has an unknown key {key!r}. {suggestion(key, kinds)}")
    value = [_number(part) for part in text.split("/") if part] if key == "links" else _number(text)
    try:
        return key, msgspec.convert(value, kinds[key])
    except msgspec.ValidationError as error:
        problem = str(error).partition(" - at")[0].replace("`", "").replace(" | null", "")
        raise InputError(f"The scenario cannot have {key}={text}: {problem}. Correct the value.") from None


def _number(text: str) -> int | float | str:
    if text == "nan":  # a choice of `lose_as`, and no number that any key takes
        return text
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text
