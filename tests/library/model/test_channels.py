import dataclasses

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlfp.errors import InputError
from rtlfp.model.channels import describe, match_labels, select

LABELS = ["Fc5.", "C3..", "Cz..", "C4..", "ECOG_1", "ECOG_10", "a[1]"]
CHANNELS = [
    dataclasses.replace(channel, group="strip" * channel.label.startswith("ECOG"))
    for channel in describe(LABELS, numbers=[0, 1, 2, 3, 33, 34, 35])[0]
]


@pytest.mark.parametrize(
    ("unit", "gain"), [("volts", 1e6), ("V", 1e6), ("mV", 1e3), ("uV", 1), ("µV", 1), ("μV", 1), ("-6", 1)]
)
def test_units_come_to_microvolts(unit, gain):
    """Units are volts, uV, µV or -6."""
    (channel,), notes = describe(["C3"], [unit], gains=[2], offsets=[3])
    assert (channel.unit, channel.gain, channel.offset, notes) == ("µV", 2 * gain, 3 * gain, ())


@pytest.mark.parametrize(("unit", "gain"), [(None, 1), ("counts", 1), ("mV", 0), ("mV", float("nan"))])
def test_an_assumed_unit_is_shown(unit, gain):
    """Units are missing or plainly wrong."""
    (channel,), (note,) = describe(["C3"], [unit], gains=[gain])
    assert channel.gain == 1 and "µV is assumed" in note


def test_missing_and_repeated_labels_give_one_note():
    """A stream has no channel description, or repeated labels."""
    channels, (_,) = describe(["a", None, "a", " ", "a#2"], ["uV"] * 5)
    assert [channel.label for channel in channels] == ["a", "2", "a#3", "4", "a#2"]


@given(st.lists(st.sampled_from(["", "1", "2", "a", "a#2", "2#2"]), max_size=8))
def test_labels_always_come_out_unique(labels):
    assert len({channel.label for channel in describe(labels)[0]}) == len(labels)


def test_channels_that_are_not_electrodes():
    """Counter, trigger, force or accelerometer channels sit among the electrodes."""
    others = [
        "Counter",
        "TRIG",
        "STI 014",
        "GripForce",
        "AccX",
        "acc_z",
        "EMG1",
        "hEOG",
        "MOV_RIGHT",
        "ainp3",
    ]
    electrodes = ["C3", "elec12", "chan1", "LFP_STN_0", "A-003", "Temporal1", "EEG Fp1-Ref", "17"]
    channels, _ = describe(others + electrodes, types=["EEG"] * (len(others) + len(electrodes)))
    assert [channel.label for channel in channels if channel.electrode] == electrodes


def test_a_unit_of_force_marks_a_channel_unless_all_have_it():
    assert [channel.electrode for channel in describe(["a", "b"], ["uV", "N"])[0]] == [True, False]
    assert [channel.electrode for channel in describe(["a", "b"], ["N", "N"])[0]] == [True, True]


def test_a_type_outranks_the_label():
    channels, _ = describe(["ACC1", "X1"], types=["SEEG", "misc"])  # the anterior cingulate
    assert [channel.electrode for channel in channels] == [True, False]


def test_too_many_channels_are_refused():
    with pytest.raises(InputError, match="limit is 4096"):
        describe([""] * 5000)


@pytest.mark.parametrize(
    ("selection", "indices"),
    [
        ([], [0, 1, 2, 3, 4, 5, 6]),
        (["c4", "C3"], [1, 3]),
        (["ECOG_1"], [4]),
        (["a[1]"], [6]),
        (["0-1", "34"], [0, 1, 5]),
        (["C3:C4"], [1, 2, 3]),
        (["C4:C3"], [1, 2, 3]),
        (["ecog*"], [4, 5]),
        (["group:Strip"], [4, 5]),
        (["C*", "!Cz"], [1, 3]),
        (["!0-33"], [5, 6]),
    ],
)
def test_selection(selection, indices):
    assert select(CHANNELS, selection) == indices


@pytest.mark.parametrize(
    ("selection", "message"),
    [(["ECOG1"], "Did you mean 'ECOG_1'"), (["40-50"], "No channel matches"), (["!*"], "leaves no channel")],
)
def test_a_selection_that_fails_says_why(selection, message):
    with pytest.raises(InputError, match=message):
        select(CHANNELS, selection)


def test_labels_match_loosely_only_where_that_is_unambiguous():
    assert match_labels(["ch01", "Cz..", "3", "x"], ["CZ", "CH 1", "3.0"]) == [1, 0, 2, None]
    assert match_labels(["A1", "a1"], ["a1"]) == [None, 0]
    assert match_labels(["CZ"], ["cz", "Cz"]) == [None]
