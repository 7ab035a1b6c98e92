"""Add the bridges to a plan, and refuse now what they could not do."""

import dataclasses
import re
from collections.abc import Sequence

from rtlfp import limits, registry
from rtlfp.cli.options import note
from rtlfp.errors import InputError, suggestion
from rtlfp.settings import Settings
from rtlfp.topics import analysers_for, family
from rtlfp_services.supervision.plan import Plan, Role
from rtlfp_services.supervision.planning import extended
from rtlfp_services.transport.curve import is_loopback


def with_mqtt(plan: Plan, settings: Settings, url: str | None) -> Plan:
    if url is None:
        return plan
    from rtlfp_services.bridges.broker import Broker

    broker = Broker.from_url(url)
    if len(settings.switches) > limits.MAX_MQTT_SWITCHES:
        raise InputError(f"--mqtt serves at most {limits.MAX_MQTT_SWITCHES} named switches. Use fewer.")
    if broker.login()["password"] and not (broker.tls or is_loopback(broker.host)):
        note("The MQTT password crosses the network in the clear. Use mqtts:// to encrypt it.")
    return extended(plan, "mqtt", Role("rtlfp_services.bridges.mqtt:main", dataclasses.asdict(broker)))


def with_outlets(plan: Plan, settings: Settings, topics: Sequence[str], name: str | None) -> Plan:
    """`topics` may be ("all",), for each that is computed and has an outlet."""
    if not topics:
        if name is not None:
            raise InputError("--outlet-name names the streams of --outlets. Add --outlets state.")
        return plan
    from rtlfp_services.bridges.features import outlet_layouts
    from rtlfp_services.bridges.listener import switch_topics

    layouts = outlet_layouts(map(registry.method, [*registry.BUILT_IN, *analysers_for(plan.topics)]))
    known, name = [*switch_topics(settings), *layouts], "rtlfp" if name is None else name
    computed = [topic for topic in known if family(topic) in ("state", *plan.topics)]
    topics = computed if tuple(topics) == ("all",) else list(dict.fromkeys(topics))
    for topic in topics:
        if topic not in known:
            raise InputError(f"There is no LSL outlet for {topic!r}. {suggestion(topic, known)}")
        if topic not in computed:
            raise InputError(f"{topic} is to have an outlet, but is not computed. Add it to --only.")
    if not re.fullmatch(r"[\w .-]{1,64}", name):
        raise InputError("--outlet-name takes 1 to 64 letters, digits, spaces and _ . or -. Choose another.")
    options = {"name": name, "topics": topics, "layouts": {t: layouts[t] for t in topics if t in layouts}}
    return extended(plan, "outlets", Role("rtlfp_services.bridges.lsl:main", options))
