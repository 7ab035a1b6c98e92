"""Lay BIDS side files over a recording: channel types, bad channels, positions, events and mains."""

import dataclasses
from pathlib import Path

from rtlfp.errors import InputError, listing
from rtlfp.files.formats.common import in_order
from rtlfp.files.metadata import sidecars
from rtlfp.files.metadata.events import read_events
from rtlfp.files.metadata.maps import apply_map
from rtlfp.files.metadata.table import read_table
from rtlfp.files.recording import Recording
from rtlfp.model.channels import NO_UNIT, is_electrode, match_labels, microvolts_per
from rtlfp.model.stream import StreamInfo


def apply_side_files(recording: Recording, path: Path, *, positions: bool = True) -> None:
    """Extend `recording`, which was read from `path`, by what the files beside it say."""
    for file in sidecars.find(path, "channels.tsv")[:1]:
        recording.info = _with_channels(recording.info, file)
    if positions and (files := sidecars.find(path, "electrodes.tsv")):
        recording.info = _with_positions(recording.info, files)
    for file in sidecars.find(path, "events.tsv")[:1]:
        _add_events(recording, file)
    if (mains_hz := sidecars.number(path, "PowerLineFrequency")) and mains_hz >= 10:
        recording.info = dataclasses.replace(recording.info, mains_hz=mains_hz)


def _with_channels(info: StreamInfo, path: Path) -> StreamInfo:
    table = read_table(path, ["name"])
    rows = match_labels(info.labels, table.texts("name"))
    kinds, states, groups, units = (
        table.texts(name, "") for name in ("type", "status", "group", "units|unit")
    )
    channels, notes = list(info.channels), table.notes
    for index, row in enumerate(rows):
        if row is not None:
            channel = channels[index]
            electrode = is_electrode(channel.label, kinds[row]) if kinds[row] else channel.electrode
            bad = channel.bad or states[row].casefold() == "bad"
            if channel.unit_assumed and (factor := microvolts_per(units[row])):
                gain, offset = channel.gain * factor, channel.offset * factor
                channel = dataclasses.replace(channel, gain=gain, offset=offset, unit_assumed=False)
            group, kind = groups[row] or channel.group, kinds[row].casefold() or channel.kind
            channels[index] = dataclasses.replace(
                channel, electrode=electrode, bad=bad, group=group, kind=kind
            )
    typed = {i: kinds[row] for i, row in enumerate(rows) if row is not None and channels[i].electrode}
    if len(set(typed.values())) > 1:  # a depth lead and a strip are never one array
        for index, kind in typed.items():
            channels[index] = dataclasses.replace(channels[index], group=channels[index].group or kind)
    if missing := [label for label, row in zip(info.labels, rows, strict=True) if row is None]:
        notes += (f"{path.name} does not list {listing(missing, 6)}.",)
    assumed = any(channel.unit_assumed for channel in channels)
    kept = tuple(note for note in info.notes if assumed or not note.startswith(NO_UNIT))
    return dataclasses.replace(info, channels=tuple(channels), notes=kept + notes)


def _with_positions(info: StreamInfo, paths: list[Path]) -> StreamInfo:
    """Take the first table that fits. Nobody asked for it, so a faulty one does not bar the signal."""
    refusals = []
    for path in paths:
        try:
            return apply_map(info, path, strict=False)
        except InputError as error:
            refusals.append(f"Positions are not used. {error}")
    return dataclasses.replace(info, notes=(*info.notes, refusals[0]))


def _add_events(recording: Recording, path: Path) -> None:
    """The table's version of an event stands in for the file's own, since it knows the duration."""
    events, notes = read_events(recording, path)
    listed = {(event.label, event.sample + step) for event in events for step in (-1, 0, 1)}
    own = [marker for marker in recording.markers if (marker.label, marker.sample) not in listed]
    recording.markers = in_order([*own, *events])
    recording.add_notes(*notes)
