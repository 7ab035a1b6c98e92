"""The tables of the configuration. Each method keeps its own in its folder."""

import re
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from rtlfp import registry
from rtlfp.errors import InputError, suggestion
from rtlfp.settings.blackrock import BlackrockSettings
from rtlfp.settings.section import Band, Duration, Frequency, ReferenceKind, Section, Selection
from rtlfp.settings.switch import SwitchSettings
from rtlfp.settings.validation import convert

FORMAT_VERSION = 2
PLUGIN_TABLES = "plugin_tables"  # the top-level key that lists the tables which belong to plug-ins


class InputSettings(Section):
    """Which channels are used, and how the stream is conditioned."""

    channels: Annotated[
        Selection, Meta(description="The electrodes to use. Empty: all but triggers, force and the like.")
    ] = ()
    bad: Annotated[Selection, Meta(description="Broken electrodes. They keep their place, as NaN.")] = ()
    map: Annotated[str | None, Meta(description="A file of electrode positions, relative to this file.")] = (
        None
    )
    markers: Annotated[
        tuple[str, ...] | None,
        Meta(description="Names of LSL marker streams. Unset: every stream of type Markers."),
    ] = None
    mains_hz: Annotated[
        Frequency | None,
        Meta(description="The mains frequency; 0 for no notch. Unset: the file's, or else both 50 and 60."),
    ] = None
    notch_width_hz: Annotated[float, Meta(ge=0.1, le=10, description="The width of each notch.")] = 2.0
    gap_tolerance_s: Annotated[
        Duration | None,
        Meta(description="A longer forward jump in the stamps is a gap. Unset: the source's own."),
    ] = None
    find_mains: Annotated[
        bool,
        Meta(description="In a file of unknown mains, find it as analyze does, for the analysers."),
    ] = True

    def __post_init__(self) -> None:
        if self.mains_hz and self.mains_hz < 10:
            raise ValueError("mains_hz must be 0 or at least 10")


class CheckSettings(Section):
    """When a channel counts as damaged."""

    flat_s: Annotated[
        Duration, Meta(description="A level or ramp this long (at least 8 samples) is always flat.")
    ] = 0.02
    artefact_ratio: Annotated[
        float, Meta(ge=5, description="A bend this many times the channel's usual one is an artefact.")
    ] = 25.0
    hold_s: Annotated[Duration, Meta(description="How long a channel stays out after damage.")] = 0.05
    blank_pulses: Annotated[
        bool,
        Meta(description="Hold the signal through stimulation pulses for the analysers, as for the switch."),
    ] = False
    pulse_s: Annotated[
        float, Meta(gt=0, le=0.05, description="The longest pulse with its tail (at least 4 samples).")
    ] = 0.005
    pulse_markers: Annotated[
        tuple[str, ...],
        Meta(description="Labels of markers from which pulse_s is blanked, whatever the signal."),
    ] = ()


class EnvelopeSettings(Section):
    """The `envelope` topic: amplitude and phase of one band."""

    band_hz: Annotated[Band | None, Meta(description="The band. Unset: 17 to 23 Hz.")] = None
    delay_s: Annotated[
        float, Meta(ge=0, le=2, description="The delay that the filter is designed for. Longer is truer.")
    ] = 0.06
    length_s: Annotated[float, Meta(ge=0.05, le=4, description="The filter's length.")] = 0.5
    reference: Annotated[ReferenceKind, Meta(description="The reference.")] = "none"

    def __post_init__(self) -> None:
        if self.delay_s >= self.length_s:
            raise ValueError("delay_s must be shorter than length_s")


class ServiceSettings(Section):
    """Timing of the running service. No result depends on it, except through `hop_s`."""

    hop_s: Annotated[float, Meta(gt=0, le=0.1, description="The time between two decisions.")] = 0.01
    connect_s: Annotated[
        Duration, Meta(description="How long the service looks for its source at the start.")
    ] = 10.0
    stall_s: Annotated[
        Duration, Meta(description="A source that is silent for this long makes the state unknown.")
    ] = 0.25
    max_lag_s: Annotated[
        Duration, Meta(description="A live analyser skips the windows that it is further behind on.")
    ] = 2.0
    bridge_max_age_s: Annotated[
        Duration, Meta(description="The MQTT and LSL bridges give an older decision as unknown, like a gate.")
    ] = 0.1
    frozen_s: Annotated[
        Duration, Meta(description="A process that shows no life for this long is restarted.")
    ] = 10.0


class Settings(Section):
    """A whole configuration, which never changes. `Settings()` holds the defaults.

    docs/settings.md lists the tables and their keys, whose names end in their units. `load_settings` reads
    a file, and `with_table` gives a changed copy.

    Examples
    --------
    >>> settings = Settings(input={"mains_hz": 50}).with_table("recurrence", dim=4)
    >>> settings.input.mains_hz, settings.analyser("recurrence").dim
    (50.0, 4)
    """

    input: InputSettings = InputSettings()
    checks: CheckSettings = CheckSettings()
    service: ServiceSettings = ServiceSettings()
    blackrock: BlackrockSettings = BlackrockSettings()
    envelope: EnvelopeSettings = EnvelopeSettings()
    switch: SwitchSettings = SwitchSettings()
    switches: dict[str, SwitchSettings] = msgspec.field(default_factory=dict)
    analysers: dict[str, Any] = msgspec.field(default_factory=dict)  # top-level tables in the file

    def __post_init__(self) -> None:
        for field in msgspec.structs.fields(self):
            value = getattr(self, field.name)
            if isinstance(field.default, Section) and not isinstance(value, Section):
                msgspec.structs.force_setattr(self, field.name, convert(value, field.type, field.name))
        for name in self.switches:
            if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", name):
                raise ValueError(f"the switch name {name!r} may hold only letters, digits, _ and -")

    def analyser(self, name: str) -> Any:
        """The table of the method `name`. That of a plug-in is validated here, where it is needed."""
        table = self.analysers.get(name, {})
        return convert(table, registry.method(name).settings_type, name) if isinstance(table, dict) else table

    def with_analyser(self, name: str, section: Section) -> "Settings":
        """A copy with another table for the analyser `name`."""
        return msgspec.structs.replace(self, analysers=self.analysers | {name: section})

    def with_table(self, name: str, **changes: Any) -> "Settings":
        """A copy with some keys changed, and checked, in one of rtlfp's own tables or in a method's."""
        own = isinstance(getattr(self, name, None), Section)
        table = getattr(self, name) if own else self.analyser(name)
        plain = msgspec.to_builtins(changes, enc_hook=lambda value: getattr(value, "tolist", value.__str__)())
        table = convert(msgspec.to_builtins(table) | plain, type(table), name)
        return msgspec.structs.replace(self, **{name: table}) if own else self.with_analyser(name, table)

    def switch_named(self, name: str | None) -> SwitchSettings:
        """The table `[switches.NAME]`, or `[switch]` for None."""
        if name is not None and name not in self.switches:
            raise InputError(f"The configuration has no [switches.{name}]. {suggestion(name, self.switches)}")
        return self.switch if name is None else self.switches[name]

    def with_input(self, **changes: Any) -> "Settings":
        """A copy with some keys of `[input]` changed."""
        return msgspec.structs.replace(self, input=msgspec.structs.replace(self.input, **changes))
