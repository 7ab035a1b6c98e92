"""Make sense of what a stream says about its channels, and select among them."""

import dataclasses
import fnmatch
import math
import re
import unicodedata
from collections.abc import Sequence

from rtlfp import limits
from rtlfp.errors import InputError, listing, suggestion
from rtlfp.model.stream import Channel

NO_UNIT = "No voltage unit is given"

_MICROVOLTS_PER = {
    name: factor
    for factor, names in {
        1e6: "v volt volts 0",
        1e3: "mv millivolt millivolts -3",
        1.0: "uv μv microv microvolt microvolts muv -6",
        1e-3: "nv nanovolt nanovolts -9",
    }.items()
    for name in names.split()
}
_OTHER_UNITS = re.compile(r"n|newtons?|nm|k?g|[cm]m|m/s\^?[2²]|(deg|rad)(/s)?|%|bpm|degc|°c|mmhg")
_ELECTRODE_TYPES = {"eeg", "ecog", "seeg", "ieeg", "dbs", "lfp", "ephys", "meg"}
_AUXILIARY = re.compile(
    r"(?<![a-z])(counter|count|cnt|trig|trigger|triggers|stim|sti|status|marker|markers|event|events|sync|ttl"
    r"|digital|timestamp|timestamps|time|index|packet|force|grip|mov|torque|acc|accel|accelerometer|gyro|gyroscope"
    r"|emg|[hv]?eog|ecg|ekg|resp|gsr|ppg|temp|audio|photo|photodiode|battery|misc|aux|ainp|adc)[xyzhv]?(?![a-z])"
)
# These also name signals that stand alone, so they count only beside channels that are plainly electrodes.
_DERIVED = re.compile(
    r"(?<![a-z])(other|analog|unused|spare|reserved|not used|idx|seq|sequence|sample|samples|frame|tick|ticks"
    r"|clock|unix|epoch|millis|micros|hsi|cq|eq|quality|impedance|rssi|validation|interpolated"
    r"|head ?band ?on|batt|delta|theta|alpha|beta|gamma|pow|attention|meditation|mot|motion|imu|magnetometer"
    r"|gyr|acceleration|quat|quaternion|roll|pitch|yaw|joystick|cursor|velocity|speed|pos|position|gaze|pupil"
    r"|trial|trg|button|label|class|sp ?o2|sa ?o2|pulse|pleth|photic|eda|temperature)[xyz]?(?![a-z])"
    r"|^(\W+|[agm]?[xyz])$"
)


def _unique(labels: Sequence[str]) -> list[str]:
    taken, seen, unique = set(labels), set(), []
    for label in labels:
        name, copy = label, 1
        while name in seen or (copy > 1 and name in taken):
            copy += 1
            name = f"{label}#{copy}"
        seen.add(name)
        unique.append(name)
    return unique


def is_voltage(unit: str) -> bool:
    return unit.isalpha() and unit.casefold() in _MICROVOLTS_PER


def microvolts_per(unit: str) -> float | None:
    """The factor from a voltage unit to µV; None for any other unit."""
    return _MICROVOLTS_PER.get(unit.strip().casefold())


def _words(label: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).casefold()


def is_electrode(label: str, kind: str = "") -> bool:
    """Whether a channel of this label and type records the brain, and not a trigger, force or the like."""
    kind = kind.strip().casefold()
    if kind in _ELECTRODE_TYPES - {"eeg"}:  # many senders call every channel EEG
        return True
    return not (_AUXILIARY.search(kind) or _AUXILIARY.search(_words(label)))


def _electrodes(names: Sequence[str], kinds: Sequence[str], units: Sequence[str]) -> list[bool]:
    other = [_OTHER_UNITS.fullmatch(unit.casefold()) for unit in units]
    possible = [
        is_electrode(name, kind) and (all(other) or not unit)
        for name, kind, unit in zip(names, kinds, other, strict=True)
    ]
    plain = [
        maybe and (kind in _ELECTRODE_TYPES - {"eeg"} or not _DERIVED.search(_words(name)))
        for maybe, name, kind in zip(possible, names, kinds, strict=True)
    ]
    return plain if any(plain) else possible


def describe(
    labels: Sequence[str | None],
    units: Sequence[str | None] | None = None,
    types: Sequence[str | None] | None = None,
    *,
    gains: Sequence[float] | None = None,
    offsets: Sequence[float] | None = None,
    numbers: Sequence[int] | None = None,
) -> tuple[tuple[Channel, ...], tuple[str, ...]]:
    """Build channels from a stream's own description, and say what was assumed.

    `gains` and `offsets` lead from stored values to `units`; voltages are then brought to microvolts.
    """
    if len(labels) > limits.MAX_CHANNELS:
        raise InputError(
            f"The signal has {len(labels)} channels; the limit is {limits.MAX_CHANNELS}. "
            "Check that it is laid out as samples by channels."
        )
    given = [(label or "").strip()[: limits.MAX_LABEL_CHARS] for label in labels]
    names = _unique([label or str(index + 1) for index, label in enumerate(given)])
    kinds = [(kind or "").strip().casefold() for kind in ([""] * len(names) if types is None else types)]
    stated = [(unit or "").strip() for unit in ([""] * len(names) if units is None else units)]
    channels, unitless = [], []
    for index, (name, electrode) in enumerate(zip(names, _electrodes(names, kinds, stated), strict=True)):
        unit, factor = stated[index], microvolts_per(stated[index])
        gain = float(1 if gains is None else gains[index]) * (factor or 1)
        offset = float(0 if offsets is None else offsets[index]) * (factor or 1)
        if not (gain and math.isfinite(gain + offset)):
            factor, gain, offset = None, 1.0, 0.0
        if assumed := factor is None and electrode:
            unitless.append(name)
        number = index + 1 if numbers is None else int(numbers[index])
        unit, kind = "µV" if factor or electrode else unit, kinds[index][: limits.MAX_LABEL_CHARS]
        channels.append(
            Channel(name, electrode, unit, gain, offset, number=number, kind=kind, unit_assumed=assumed)
        )
    notes = []
    if renamed := [name for name, label in zip(names, given, strict=True) if name != label]:
        notes.append(f"Missing or repeated channel labels were replaced: {listing(renamed, 6)}.")
    if unitless:
        which = "the channels" if len(unitless) == len(names) else listing(unitless, 6)
        notes.append(f"{NO_UNIT} for {which}; µV is assumed. Decisions do not depend on it.")
    return tuple(channels), tuple(notes)


def describe_bare(
    labels: Sequence[str], units: Sequence[str] | None = None, types: Sequence[str] | None = None
) -> tuple[tuple[Channel, ...], tuple[str, ...]]:
    """Like `describe`, for a format that has no place for units, so that µV needs no warning."""
    units = units or [""] * len(labels)
    channels, notes = describe(labels, [unit or "µV" for unit in units], types)
    pairs = zip(channels, units, strict=True)
    return tuple(dataclasses.replace(c, unit_assumed=c.electrode and not unit) for c, unit in pairs), notes


def _loose(label: str) -> str:
    """A label without its case, spaces, padding dots and the leading zeros of its numbers."""
    text = "".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
    return re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"^(\d+)[.,]0+$", r"\1", text))


def match_labels(labels: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """For each label, its index in `names`: an exact match, or else the only loose one, or else None."""
    exact = {name: index for index, name in enumerate(names)}
    loose: dict[str, int | None] = {}
    taken = set(labels)
    for name, index in exact.items():
        if name not in taken:
            loose[_loose(name)] = None if _loose(name) in loose else index
    return [exact[label] if label in exact else loose.pop(_loose(label), None) for label in labels]


def channel_numbers(channels: Sequence[Channel]) -> list[int]:
    """The device's own numbers, or else the channels' places from 1."""
    return [index + 1 if channel.number is None else channel.number for index, channel in enumerate(channels)]


def _matches(channels: Sequence[Channel], term: str) -> list[int]:
    labels = [channel.label for channel in channels]
    if term in labels:
        return [labels.index(term)]
    folded = [label.casefold().rstrip(".") for label in labels]
    if term.startswith("group:"):
        return [i for i, channel in enumerate(channels) if channel.group.casefold() == term[6:].casefold()]
    if span := re.fullmatch(r"(\d{1,9})(?:\s*-\s*(\d{1,9}))?", term):
        first, last = int(span[1]), int(span[2] or span[1])
        return [i for i, number in enumerate(channel_numbers(channels)) if first <= number <= last]
    pattern = term.casefold().rstrip(".")
    start, colon, stop = pattern.partition(":")
    if colon and start in folded and stop in folded:
        first, last = sorted((folded.index(start), folded.index(stop)))
        return list(range(first, last + 1))
    return [i for i, label in enumerate(folded) if label == pattern or fnmatch.fnmatchcase(label, pattern)]


def select(channels: Sequence[Channel], selection: Sequence[str]) -> list[int]:
    """Return the indices that `selection` names, in the stream's order; all for an empty one.

    A term is a label, a range of channel numbers (`1-32`), a range of labels (`C3:C4`), a pattern
    (`ECOG_*`) or `group:NAME`. A leading `!` takes the term's channels out.
    """
    labels = [channel.label for channel in channels]
    taken: set[int] = set()
    dropped: set[int] = set()
    for term in selection:
        negated = term.startswith("!") and term not in labels
        name = term[negated:].strip()
        if not (found := _matches(channels, name)):
            groups = {f"group:{channel.group}" for channel in channels if channel.group}
            raise InputError(f"No channel matches {name!r}. {suggestion(name, [*labels, *sorted(groups)])}")
        (dropped if negated else taken).update(found)
    if not (chosen := sorted((taken or set(range(len(channels)))) - dropped)):
        raise InputError(f"The selection {listing(selection)} leaves no channel. Take out fewer.")
    return chosen
