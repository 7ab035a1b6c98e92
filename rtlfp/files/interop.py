"""Recordings to and from MNE's `Raw`. `Recording.to_mne` and `open_recording` are the ways in."""

import re
from pathlib import Path

import mne
import numpy as np

from rtlfp.errors import InputError
from rtlfp.files.formats.libraries.through_mne import ELECTRODE_KINDS, JOINS, UNITS, MneRecording
from rtlfp.files.recording import Recording
from rtlfp.model.stream import Channel

_KINDS = {"ieeg": "seeg", "lfp": "seeg", "ephys": "seeg", "ekg": "ecg", "heog": "eog", "veog": "eog"}
_KINDS |= dict.fromkeys(("trig", "trigger", "status", "sti"), "stim")
_AUXILIARY_KINDS = {"ecg", "eog", "emg", "stim"}  # those that a label may show


def from_mne(raw: mne.io.BaseRaw) -> Recording:
    """Wrap a `Raw` without copying its samples."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(f"A {type(raw).__name__} is no continuous recording. Give a path or an MNE Raw.")
    return MneRecording(Path(raw.filenames[0] or "Raw").name, raw)


def to_mne(recording: Recording) -> mne.io.RawArray:
    """Copy a recording into a `Raw`. See `Recording.to_mne`."""
    info, channels = recording.info, recording.info.channels
    kinds = [_kind(channel) for channel in channels]
    volts = np.array([c.unit == "µV" and kind != "stim" for c, kind in zip(channels, kinds, strict=True)])
    values, start = np.empty((len(channels), recording.length)), 0
    for block in recording.blocks():
        values[:, start : start + len(block.samples)] = (
            info.physical(block.samples) * np.where(volts, 1e-6, 1)
        ).T
        start += len(block.samples)
    described = mne.create_info(info.labels, info.rate_hz, kinds, verbose="error")
    described["bads"], described["line_freq"] = [c.label for c in channels if c.bad], info.mains_hz
    codes = {unit: code for code, unit in UNITS.items()} | {"µV": mne.io.constants.FIFF.FIFF_UNIT_V}
    for entry, channel, kind in zip(described["chs"], channels, kinds, strict=True):
        if kind != "stim":
            entry["unit"] = codes.get(channel.unit, mne.io.constants.FIFF.FIFF_UNIT_NONE)
    raw = mne.io.RawArray(values, described, verbose="error")
    raw._orig_units = {channel.label: channel.unit or "n/a" for channel in channels}  # FIFF has few units
    if places := {c.label: np.divide(c.position_mm, 1000) for c in channels if c.position_mm and c.electrode}:
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        raw.set_montage(montage, on_missing="ignore", verbose="error")
    rows = [(marker.sample, marker.duration_s, marker.label) for marker in recording.markers]
    rows += [(sample, 0.0, label) for sample in recording.find_gaps() for label in JOINS]
    if rows:
        samples, durations_s, labels = zip(*rows, strict=True)
        annotations = mne.Annotations(np.divide(samples, info.rate_hz), durations_s, labels)
        raw.set_annotations(annotations, emit_warning=False, verbose="error")
    return raw


def _kind(channel: Channel) -> str:
    kind = _KINDS.get(channel.kind, channel.kind)
    if channel.electrode:
        return kind if kind in ELECTRODE_KINDS else "eeg"
    if kind not in (*ELECTRODE_KINDS, "csd") and kind in mne.io.get_channel_type_constants():
        return kind
    words = (_KINDS.get(word, word) for word in re.findall("[a-z]+", channel.label.casefold()))
    return next((word for word in words if word in _AUXILIARY_KINDS), "misc")
