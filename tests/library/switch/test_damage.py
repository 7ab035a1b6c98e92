"""Damage looks like attenuation, and must never be taken for it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlfp.model.signal import MOVE, REST, UNKNOWN
from rtlfp.settings import Settings
from tests.switching import RATE_HZ, Run, altered, calibrated, recorded, scaled, span, trial

KINDS = ("nan", "zero", "held", "clipped")


def damage(kind, rows, columns=slice(None)):
    def change(samples):
        part = samples[rows, columns]
        part[:] = {"nan": np.nan, "zero": 0, "held": part[0].copy(), "clipped": part.clip(-8, 8)}[kind]

    return change


@pytest.mark.parametrize("kind", KINDS)
def test_lost_samples_are_unknown_and_the_true_state_returns(settings, kind):
    """Lost samples arrive as NaN, zeros or a held value."""
    at_rest = Run(altered(trial(), damage(kind, span(5, 8))), settings)
    assert at_rest.share(MOVE, 0, 12) == 0
    assert at_rest.share(UNKNOWN, 5.1, 8) == at_rest.share(REST, 9, 12) == 1
    moving = Run(altered(trial(), damage(kind, span(13.5, 15))), settings)
    assert moving.share(UNKNOWN, 13.6, 15) == 1 and moving.share(MOVE, 16, 19) > 0.9


@given(
    st.booleans(),
    st.sampled_from(KINDS[:3]),
    st.floats(0, 9),
    st.floats(0.004, 4),
    st.one_of(st.integers(1, 8), st.integers(19, 36)),
    st.sampled_from([1, 1, 2, 5]),
)
def test_no_loss_yields_move(use_model, kind, start_s, length_s, channels, every):
    """Lost samples arrive as NaN, zeros or a held value: at any time, for any length, on any channels."""
    first = round(start_s * RATE_HZ)
    every = 1 if kind == "held" or channels < 36 else every
    rows = slice(first, first + round(length_s * RATE_HZ), every)
    rest = altered(recorded("seconds=18,move=0,seed=5"), damage(kind, rows, slice(channels)))
    run = Run(rest, calibrated() if use_model else Settings())
    assert run.share(MOVE, 0) == 0 and run.share(REST, start_s + length_s + 3) == 1


def test_single_zeroed_samples_are_damage(settings):
    run = Run(altered(trial(), damage("zero", slice(1500, 2250, 2))), settings)
    assert run.share(MOVE, 0, 12) == 0 and run.share(UNKNOWN, 6.1, 9) == 1


def test_the_baseline_survives_a_gap(settings):
    """The outlet restarts, here in the middle of a movement."""
    recording = altered(trial())
    recording.breaks = (14 * RATE_HZ,)
    run = Run(recording, settings)
    assert run.share(UNKNOWN, 14.01, 14.5) == 1 and run.share(MOVE, 15, 19) > 0.9


@pytest.mark.parametrize(("channels", "state"), [(17, REST), (19, UNKNOWN)])
def test_over_half_of_the_channels_gone_is_unknown(channels, state):
    assert Run(altered(trial(), damage("nan", span(5), slice(channels)))).share(state, 5.01, 11) == 1


def test_one_bad_channel_spoils_no_other(settings):
    """One bad channel spoils no other: it is lost, turns to noise, or is noise from the start."""
    noise = 2000 * np.random.default_rng(0).normal(size=trial().length)

    def noisy(rows):
        return lambda samples: samples[:, 7].__setitem__(rows, noise[rows])

    for change in (damage("zero", span(5), 7), scaled(0.01, span(5), 7), noisy(span(5)), noisy(span(0))):
        run = Run(altered(trial(), change), settings)
        assert run.share(REST, 3, 12) == 1 and run.share(MOVE, 13, 19) > 0.9
    assert any("unlike in the calibration: 8" in note for note in run.switch.notes) == bool(
        settings.switch.model
    )


def test_losing_a_tenth_of_the_channels_costs_little():
    whole, lossy = (
        Run(recorded(f"seconds=60,seed=3,lose={lose},lose_at=6"), calibrated()) for lose in (0, 0.1)
    )
    assert len(whole.onsets_s) == len(lossy.onsets_s) == 12
    assert abs(np.median(lossy.onsets_s - whole.onsets_s)) < 0.02


@pytest.mark.parametrize("gain", [0.6, 0.3, 1e-3])
def test_a_drop_of_gain_is_unknown_and_then_allowed_for(settings, gain):
    run = Run(altered(trial(), scaled(gain, span(5))), settings)
    assert run.share(MOVE, 0, 12) == 0 and run.share(UNKNOWN, 5, 6.5) > 0.4
    assert run.share(REST, 8, 12) == 1 and run.share(MOVE, 13, 19) > 0.9


@pytest.mark.parametrize(
    "change",
    [
        scaled(0.5, span(1)),
        scaled(3, span(5)),
        scaled(0.05, span(4, 7)),
        scaled(4, span(4, 7)),
        scaled(0.3, span(5), slice(12)),
        scaled(0.5 ** np.clip(np.arange(23 * RATE_HZ)[:, None] / RATE_HZ / 2 - 2, 0, 1)),
    ],
    ids=["in the warm-up", "up", "loose", "loud", "a third", "a quick slide"],
)
def test_other_changes_of_gain_cause_no_move(settings, change):
    run = Run(altered(trial(), change), settings)
    assert run.share(MOVE, 0, 12) == 0 and run.share(MOVE, 14, 19) > 0.8


def test_a_movement_outlasts_a_loose_headstage():
    run = Run(altered(trial(), scaled(0.1, span(13, 15))), calibrated())
    assert run.share(UNKNOWN, 13.2, 14) == run.share(MOVE, 17.5, 19) == run.share(REST, 20) == 1
