"""How the bridges pick out changes."""

import msgspec

from rtlfp.client.staleness import Decision
from rtlfp_services.bridges.listener import Changes
from tests.services.rig.stand_in import decision


def take(changes, message, arrival, now):
    return changes.take(message.topic, msgspec.convert(dict(message), Decision), arrival, now)


def states(changes, *steps):
    """A step is the time, and the message that is read then, if any."""
    found = []
    for now, message in steps:
        found += take(changes, message, now, now) if message else ()
        found += changes.expire(now)
    return [(change.topic, change["state"]) for change in found]


def test_a_decision_after_timer_messages_is_a_change_whatever_it_says():
    timer = decision(state="unknown", timer=True, reason="the source is silent")
    steps = [
        (0, decision()),
        (0.01, decision()),
        (0.02, timer),
        (0.03, timer),
        (0.04, decision(changed=False)),
    ]
    assert [state for _, state in states(Changes(["state"], 0.1), *steps)] == ["move", "unknown", "move"]


def test_age_is_the_time_since_arrival_plus_the_backlog():
    changes = Changes(["state"], 0.1)
    assert states(changes, (0, decision(backlog_s=0.06)), (0.03, None)) == [("state", "move")]
    assert states(changes, (0.05, None), (9, None)) == [("state", "unknown")]
    assert states(changes, (10, decision(backlog_s=0.2))) == []
    assert list(take(changes, decision(), arrival=11, now=11.2)) == []


def test_each_switch_ages_by_itself():
    changes = Changes(["state", "state.arm"], 0.1)
    states(changes, (0, decision()), (0, decision("state.arm")))
    assert states(changes, (0.08, decision()), (0.16, decision())) == [("state.arm", "unknown")]
