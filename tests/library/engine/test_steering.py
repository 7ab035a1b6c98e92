"""Commands do what they say, and a replay repeats them from any starting point."""

import dataclasses

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtlfp.engine.hops import HELD, HopProcessor
from rtlfp.engine.pipeline import Engine
from rtlfp.errors import InputError
from rtlfp.model import snapshot
from rtlfp.model.commands import Command, RecordedSteering, standing
from rtlfp.model.message import Message, stack
from rtlfp.model.signal import Fault
from rtlfp.model.wire import digest
from rtlfp.settings import Settings, parse_settings
from rtlfp.settings.switch import Model, Part, SwitchSettings
from rtlfp.simulator import simulate
from rtlfp.switch.steps import advance
from rtlfp.topics import all_topics

SOURCE = simulate("utah,channels=12,seconds=13")
WHOLE = SOURCE.block(0, SOURCE.length)
LABELS = SOURCE.info.labels
TWO = parse_settings("[switches.arm]\ncaution = 2")
_PART = Part(band_hz=(15.0, 25.0), weight=1.0, channels=tuple(LABELS[:8]), rms_uv=(20.0,) * 8)
TABLE = msgspec.to_builtins(SwitchSettings(model=Model(parts=(_PART,))))
COMMANDS = [
    *map(Command, ("hold", "release", "release", "baseline")),
    Command("caution", value=0.5),
    Command("caution", value=3.0, switch_name="arm"),
    Command("exclude", channel="1-3"),
    Command("include", channel=LABELS[1]),
    Command("load", name="a.toml", switch=TABLE),
]


def part(start, stop, origin=0):
    markers = [
        dataclasses.replace(m, sample=m.sample - origin) for m in WHOLE.markers if start <= m.sample < stop
    ]
    return dataclasses.replace(
        WHOLE, samples=WHOLE.samples[start:stop], stamps=WHOLE.stamps[start:stop], markers=tuple(markers)
    )


def steer(engine, commands, stop=SOURCE.length):
    """Give each command at its sample as the loop does: mid-hop, after work ahead."""
    messages, processor = [], engine.processor
    for at, command in [*sorted(commands, key=lambda pair: pair[0]), (stop, None)]:
        messages += engine.process(part(processor.position, at))
        processor.work_ahead()
        if command:
            processor.submit(command)
            messages += processor.apply_commands()
    return messages


def results(*commands, topics=("state", "evidence"), config=TWO):
    return stack(steer(Engine(config, SOURCE.info, topics), commands))


def digests(messages):
    kept = [message for message in messages if message.topic != "control"]
    return sorted((message.topic, message["sample"], digest(message)) for message in kept)


@pytest.fixture(scope="module")
def plain():
    return results()


def test_a_hold_shuts_every_switch_from_the_hop_under_way_until_it_has_recovered(plain):
    at = int(plain["state"]["sample"][plain["state"]["state"] == "move"][5]) + 4
    got = results((at, Command("hold")), (at + 500, Command("release")))
    for topic in ("state", "state.arm"):
        sample, state = got[topic]["sample"], got[topic]["state"]
        np.testing.assert_array_equal(state[sample < at], plain[topic]["state"][sample < at])
        held = (sample >= at) & (sample < at + 500)
        assert set(state[held]) == {"unknown"} and set(got[topic]["reason"][held]) == {HELD}
        assert "unknown" not in state[sample > at + 1500]


def test_the_switch_learns_nothing_during_a_hold():
    def baseline_after(command, beta_uv):
        samples, engine = WHOLE.samples.astype(float), Engine(Settings(), SOURCE.info, ["evidence"])
        waves = np.sin(2 * np.pi * np.outer(WHOLE.stamps[2600:9000], np.linspace(17, 23, len(LABELS))))
        samples[2600:9000] += beta_uv * waves / SOURCE.info.channels[0].gain
        engine.processor.follow(RecordedSteering((Command(command, 2500), Command("release", 9500))))
        levels = stack(engine.process(dataclasses.replace(WHOLE, samples=samples)))["evidence"]["baseline"][
            960:
        ]
        return levels[np.isfinite(levels)][0]

    held, free = (abs(baseline_after(one, 60) - baseline_after(one, 0)) for one in ("hold", "note"))
    assert held < 0.01 and free > 0.03, (held, free)


def test_caution_from_the_start_equals_the_setting_and_later_keeps_the_baseline(plain):
    configured = results(config=parse_settings("[switch]\ncaution = 3"))
    commanded = results((0, Command("caution", value=3.0)), config=Settings())
    np.testing.assert_equal(commanded, configured)
    later = results((5003, Command("caution", value=3.0)))
    assert np.flatnonzero(np.diff(later["evidence"]["enter"])).tolist() == [500]
    assert "unknown" not in later["state"]["state"][300:]
    np.testing.assert_equal(later["state.arm"], plain["state.arm"])


def test_a_loaded_calibration_equals_the_setting_and_compiles_nothing():
    HopProcessor(Settings(), SOURCE.info, ())
    commanded = results((0, COMMANDS[-1]), config=Settings())
    np.testing.assert_equal(
        commanded, results(config=Settings(switch=msgspec.convert(TABLE, SwitchSettings)))
    )
    assert len(advance.signatures) == 1


def test_a_new_baseline_warms_up_again():
    got = results((5000, Command("baseline", switch_name="arm")))
    assert set(got["state.arm"]["reason"][500:650]) == {"warming up"} and not got["state.arm"]["reason"][720]
    assert not any(got["state"]["reason"][300:])


def test_a_baseline_that_is_asked_for_under_a_hold_is_taken_at_once():
    got = results((5000, Command("hold")), (6000, Command("baseline")), (9500, Command("release")))
    assert set(got["state"]["reason"][500:950]) == {HELD} and "warming up" not in got["state"]["reason"][950:]
    seen = np.flatnonzero(np.isfinite(got["evidence"]["power"][510:950])) + 510
    assert 600 < seen[0] < 650 and seen[-1] < 810


def test_channels_that_come_back_bring_a_new_baseline():
    got = results((3000, COMMANDS[6]), (6000, COMMANDS[7]), (9000, COMMANDS[7]))["state"]["reason"]
    assert set(got[600:750]) == {"warming up"} and not any(got[300:600]) and not any(got[850:])


def test_an_excluded_channel_has_no_say_and_comes_back():
    outcomes = []
    for noise_uv in (0, 5000):
        samples, engine = WHOLE.samples.astype(float), Engine(Settings(), SOURCE.info, ["state", "signal"])
        samples[3000:9000, 4] += noise_uv * np.random.default_rng(1).standard_cauchy(6000)
        engine.processor.follow(
            RecordedSteering(
                tuple(Command(c, at, channel=LABELS[4]) for c, at in (("exclude", 3000), ("include", 9100)))
            )
        )
        outcomes.append(list(engine.process(dataclasses.replace(WHOLE, samples=samples))))
    assert digests(outcomes[0]) == digests(outcomes[1])
    faults = np.concatenate([message["faults"][:, 4] for message in outcomes[1] if message.topic == "signal"])
    assert np.flatnonzero(faults).tolist() == list(range(3000, 9100)) and faults[3000] == Fault.EXCLUDED


def test_the_evidence_explains_the_decisions(plain):
    evidence, state = plain["evidence"], plain["state"]["state"]
    onsets = np.flatnonzero((state[1:] == "move") & (state[:-1] == "rest")) + 1
    assert len(onsets) and (evidence["odds"] > evidence["enter"])[onsets].all()
    assert (evidence["power"] < evidence["boundary"])[onsets].all()
    assert np.nanmax(evidence["boundary"] - evidence["baseline"]) < 0
    np.testing.assert_array_equal(np.isnan(evidence["odds"]), state == "unknown")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"command": "caution", "value": 99}, "caution: Expected float <= 4"),
        ({"command": "caution", "value": float("nan")}, "caution"),
        ({"command": "caution"}, "caution"),
        ({"command": "baseline", "switch_name": "arn"}, "Did you mean 'arm'"),
        ({"command": "exclude", "channel": "nose"}, "No channel matches"),
        ({"command": "exclude"}, "No channel matches"),
        ({"command": "include", "channel": LABELS[0]}, "marked bad"),
        ({"command": "load"}, "The switch"),
        ({"command": "load", "switch": {"channels": ["nose"]}}, "No channel matches"),
        ({"command": "open"}, "no command"),
    ],
)
def test_a_bad_command_changes_nothing_and_says_why(fields, cause):
    processor = HopProcessor(TWO.with_input(bad=(LABELS[0],)), SOURCE.info, ())
    before = processor.snapshots()
    with pytest.raises(InputError, match=cause):
        processor.submit(Command.of(fields))
    assert not list(processor.apply_commands(ending=True)) and processor.snapshots() == before


def test_only_what_still_has_an_effect_stands():
    names = ["hold", "baseline", "release", "note", "record", "hold", "stop"]
    assert standing(map(Command, names)) == (Command("hold"), Command("stop"))


def replay_from(first, commands, topics):
    """What a steered run says from sample `first` on, and what a replay does that begins there."""
    live = Engine(TWO, SOURCE.info, topics)
    steer(live, [pair for pair in commands if pair[0] < first], first)
    saved = live.processor.snapshots() | {name: runner.snapshot() for name, runner in live.runners.items()}
    stood = live.processor.steering.standing
    messages = steer(live, [pair for pair in commands if pair[0] >= first])
    recorded = tuple(Command.of(message) for message in messages if message.topic == "control")
    again = Engine(TWO, SOURCE.info, topics)
    again.follow(RecordedSteering(recorded, first, stood, saved))
    return messages, list(again.process(part(first, SOURCE.length, first)))


@settings(max_examples=5)
@given(
    st.integers(0, 1100), st.lists(st.tuples(st.integers(0, 12000), st.sampled_from(COMMANDS)), max_size=8)
)
def test_a_replay_repeats_any_commands_from_any_hop(hops, commands):
    live, again = replay_from(
        10 * hops, commands, ("state", "evidence", "envelope", "signal", "marker", "control")
    )
    assert digests(again) == digests(live)


@pytest.mark.parametrize("first", [130, 6470])
def test_every_analyser_goes_on_from_its_snapshot(first):
    live, again = replay_from(first, [(4004, COMMANDS[6]), (9000, COMMANDS[7])], all_topics())
    assert digests(again) == digests(live)
    assert {message.topic for message in live} >= set(all_topics()) - {"status"}


def test_a_damaged_or_foreign_snapshot_changes_nothing():
    used, fresh = (Engine(Settings(), SOURCE.info, ["spectrum", "links"]) for _ in range(2))
    assert all(isinstance(message, Message) for message in used.process(part(0, 500)))
    saved, before = used.runners["spectrum"].snapshot(), fresh.runners["links"].snapshot()
    with pytest.raises(snapshot.OtherLayout):
        snapshot.restore(fresh.runners["links"], saved)
    for damaged in (b"", saved[:-9], saved[:500] + bytes([saved[500] ^ 1]) + saved[501:]):
        with pytest.raises(snapshot.SnapshotError, match="damaged"):
            snapshot.restore(fresh.runners["spectrum"], damaged)
    assert fresh.runners["links"].snapshot() == before
