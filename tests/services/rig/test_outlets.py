"""The LSL outlets, read by a real inlet."""

import numpy as np
import pylsl
import pytest

from rtlfp import registry
from rtlfp.engine.pipeline import Engine
from rtlfp.errors import InputError
from rtlfp.settings import Settings
from rtlfp.simulator import simulate
from rtlfp_services.bridges.features import outlet_layouts
from rtlfp_services.bridges.planning import with_outlets
from rtlfp_services.sources.lsl.streams import OWN_ID_PREFIX, is_signal
from rtlfp_services.supervision.planning import make_plan
from tests.services.live import service, stream_name
from tests.services.rig.stand_in import PLAN, SETTINGS, StandIn, bridge
from tests.support import wait_for


def inlet(name):
    (found,) = pylsl.resolve_byprop("name", name, 1, 120)
    assert found.source_id().startswith(OWN_ID_PREFIX) and not is_signal(found)
    opened = pylsl.StreamInlet(found, recover=False)
    opened.open_stream(60)
    return opened


def test_changes_are_markers_on_the_lsl_clock():
    """The stand-in's stamps are a million seconds off."""
    name = stream_name()
    plan = with_outlets(PLAN, SETTINGS, ["state"], name)
    with StandIn() as loop:
        loop.fields = None
        with bridge(plan, "outlets", loop.endpoint) as process:
            inlets = [inlet(f"{name}-state"), inlet(f"{name}-state.arm")]
            assert inlets[0].info(60).type() == "Markers"
            for fields, state in (({}, "move"), ({"state": "rest"}, "rest"), (None, "unknown"), ({}, "move")):
                before, loop.fields = pylsl.local_clock(), fields
                for each in inlets:
                    sample, stamp = each.pull_sample(60)
                    assert sample == [state] and before - 0.5 < stamp <= pylsl.local_clock()
            process.stdin.close()
            assert inlets[0].pull_sample(60)[0] == ["unknown"]


def test_features_equal_the_messages_and_keep_their_spacing(tmp_path):
    name = stream_name()
    options = ("--only", "envelope", "--outlets", "all", "--outlet-name", name)
    with service(tmp_path, "sim:utah,channels=4,broken=0", *options) as run:
        run.until("envelope")
        opened = inlet(f"{name}-envelope")
        assert opened.info(60).get_channel_labels() == [
            f"{f}:{c}" for f in ("amplitude", "phase") for c in "1234"
        ]
        values, stamps = map(np.array, zip(*(opened.pull_sample(60) for _ in range(100)), strict=True))
        assert stamps[-1] <= pylsl.local_clock() < stamps[-1] + 60
        run.until("envelope", lambda message: np.array_equal(message["amplitude"], values[-1, :4]))
        sent = [[*m["amplitude"], *m["phase"]] for m in run.messages if m.topic == "envelope"]
        np.testing.assert_array_equal(values, sent[-100:])
        assert np.median(np.diff(stamps)) == pytest.approx(0.01, abs=1e-4)
        wait_for(lambda: len(run.until("status")["services"]["outlets"].get("streams", ())) == 2)


def test_every_outlet_has_a_label_for_each_value():
    recording = simulate("utah,channels=9,broken=0,seconds=6")
    layouts = outlet_layouts(registry.built_in().values())
    engine = Engine(Settings(), recording.info, tuple(layouts))
    newest = {message.topic: message for message in engine.run(recording.blocks())}
    described = engine.processor.describe() | {
        name: r.analyser.describe() for name, r in engine.runners.items()
    }
    for topic, features in layouts.items():
        labels = [label for label, _ in features.channels(described[features.described_by])]
        values = dict(zip(labels, features.values(newest[topic]), strict=True))
        if topic == "recurrence":
            assert values["transitivity:beta:3"] == np.float32(newest[topic]["transitivity"][1, 2])


@pytest.mark.parametrize(
    ("topics", "name", "remedy"),
    [
        (["envelop"], None, "Did you mean"),
        (["state.leg"], None, "no LSL outlet"),
        (["recurrence"], None, "Add it to --only"),
        (["state"], "it's", "letters"),
        ([], "rig", "Add --outlets"),
    ],
)
def test_refusals(topics, name, remedy):
    with pytest.raises(InputError, match=remedy):
        with_outlets(make_plan("sim:utah", SETTINGS, ["envelope"]), SETTINGS, topics, name)
