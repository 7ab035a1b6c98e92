"""Every analysis on arrays gives a result whose axes are named, so that xarray can take it."""

import sys

import numpy as np
import pytest

from rtlfp import InputError, rolling_recurrence
from rtlfp.methods.attenuation.offline import beta_attenuation
from rtlfp.methods.bursts.offline import find_bursts
from rtlfp.methods.links.offline import LinkOptions, find_links
from rtlfp.methods.phase.offline import band_phase, segment_lags
from rtlfp.methods.recurrence.offline import Courses, EventNetworks
from rtlfp.methods.spectrum.offline import beta_peak, event_spectrogram, pooled, welch
from rtlfp.model.labelled import labelled, to_xarray
from rtlfp.simulator import simulate

RECORDING = simulate("utah,channels=4,seconds=15,rate=500")
X, CUES = RECORDING.read(0, RECORDING.length), [cue.sample for cue in RECORDING.markers]
LABELS = ["a", "b", "c", "d"]


@pytest.mark.parametrize(
    ("compute", "name", "axes", "unit"),
    [
        (lambda: RECORDING, "samples", "time channel", "µV"),
        (lambda: welch(X, 500), "power", "frequency channel", "µV²/Hz"),
        (lambda: pooled(welch(X, 500)), "power", "frequency", "µV²/Hz"),
        (lambda: beta_peak(welch(X, 500)), "frequency_hz", "channel", "Hz"),
        (lambda: event_spectrogram(X, 500, CUES), "power", "frequency time channel", "µV²/Hz"),
        (lambda: rolling_recurrence(X[:450]), "path_length", "window channel", "steps"),
        (lambda: segment_lags(band_phase(X, 500)), "pooled_lag", "channel other_channel", "rad"),
        (lambda: find_links(X, 500, LinkOptions(surrogates=20)), "delay_s", "window pair", "s"),
        (lambda: beta_attenuation(X, 500, CUES), "fits_midpoint", "channel", "s"),
        (lambda: find_bursts(X, 500), "peak_uv", "burst", "µV"),
    ],
)
def test_axes_and_units(compute, name, axes, unit):
    dataset = to_xarray(compute())
    assert (dataset[name].dims, dataset[name].units) == (tuple(axes.split()), unit)
    assert dataset.sizes.get("channel", 4) == 4 and not any(axis.startswith("axis") for axis in dataset.dims)


def test_labels_select_the_right_values():
    spectrum = welch(X, 500)
    assert to_xarray(spectrum, channel=LABELS).power.sel(frequency=20, channel="c") == spectrum.power[20, 2]
    assert RECORDING.to_xarray().samples.sel(time=1.0, channel="2") == X[500, 1]


def test_parts_with_other_times_get_an_axis_of_their_own():
    evoked = Courses(np.arange(5.0), {"transitivity": np.zeros((1, 5, 4))})
    trials = Courses(np.arange(3.0), {"transitivity": np.zeros((2, 1, 3, 4))})
    dataset = to_xarray(EventNetworks(("beta",), np.arange(2), evoked, trials, ()))
    assert dataset.evoked_values_transitivity.dims == ("band", "time", "channel")
    assert dataset.trials_values_transitivity.dims == ("trial", "band", "trials_time", "channel")


def test_refusals(monkeypatch):
    with pytest.raises(InputError, match=r"3 labels for 'channel' fit no axis.*channel \(4\)"):
        to_xarray(welch(X, 500), channel=LABELS[:3])
    with pytest.raises(InputError, match="no labelled arrays"):
        to_xarray(X)
    with pytest.raises(InputError, match="too long"):
        simulate(endless=True).to_xarray()
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(InputError, match=r"rtlfp\[xarray\]"):
        RECORDING.to_xarray()
    assert labelled(RECORDING)["time"].unit == "s"
