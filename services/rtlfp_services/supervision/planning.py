"""Turn a command's options into a plan."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from rtlfp import registry
from rtlfp.errors import InputError
from rtlfp.registry import plugins
from rtlfp.settings import Settings, dump_settings
from rtlfp.topics import analysers_for, choose_topics, family
from rtlfp_services.supervision.plan import Consumer, Plan, Role


def make_plan(source: str, settings: Settings, only: Sequence[str] = (), **options: Any) -> Plan:
    """A plan for the loop and the analysers that `only` needs; `options` are further fields of `Plan`."""
    topics = choose_topics(only)
    for topic in only:
        if topic != family(topic) and (name := topic.partition(".")[2]) not in settings.switches:
            raise InputError(
                f"There is no switch {name!r}. Add a table [switches.{name}] to the configuration."
            )
    plan = Plan(source, dump_settings(settings), topics, required=topics if only else (), **options)
    for name in analysers_for(topics):
        if name in settings.analysers:
            settings.analyser(name)  # refuses a bad table of a plug-in now
        writes = tuple(topic for topic in registry.method(name).topics if topic in topics)
        consumer = Consumer(("signal", "file"), (*writes, "event"), first=plan.lossless)
        role = Role("rtlfp_services.workers.analyser:main", shared=name in registry.BUILT_IN)
        plan = extended(plan, name, role, consumer)
    if not only:
        for name in settings.analysers.keys() - registry.methods().keys():
            plugins.reject(
                name, "the configuration has its table, but it is not installed or given with --plugin"
            )
    return dataclasses.replace(plan, notes=tuple(plugins.notes()))


def extended(plan: Plan, name: str, role: Role | None = None, consumer: Consumer | None = None) -> Plan:
    """A copy of the plan with one more process, one more consumer, or one that is both."""
    roles = plan.roles | ({name: role} if role else {})
    consumers = plan.consumers | ({name: consumer} if consumer else {})
    return dataclasses.replace(plan, roles=roles, consumers=consumers)
