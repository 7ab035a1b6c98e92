"""All that a method needs from rtlfp, built in or plugged in. Figures for a report are in `rtlfp.reports`."""

from rtlfp.dsp.bands import check_band, fits
from rtlfp.dsp.history import Health, History
from rtlfp.dsp.reference import Reference
from rtlfp.errors import InputError, Unsuitable
from rtlfp.methods.base import Analyser
from rtlfp.methods.study import Study, as_channels, bridged, column_shares, mean_known
from rtlfp.model.labelled import Axes
from rtlfp.model.message import Fields
from rtlfp.model.signal import MOVE, REST, UNKNOWN, Signal, SignalInfo, whole_samples
from rtlfp.registry import Layer, Method, Panel, Quantity
from rtlfp.settings.section import Band, Duration, ReferenceKind, Section, Selection

__all__ = [
    "MOVE",
    "REST",
    "UNKNOWN",
    "Analyser",
    "Axes",
    "Band",
    "Duration",
    "Fields",
    "Health",
    "History",
    "InputError",
    "Layer",
    "Method",
    "Panel",
    "Quantity",
    "Reference",
    "ReferenceKind",
    "Section",
    "Selection",
    "Signal",
    "SignalInfo",
    "Study",
    "Unsuitable",
    "as_channels",
    "bridged",
    "check_band",
    "column_shares",
    "fits",
    "mean_known",
    "whole_samples",
]
