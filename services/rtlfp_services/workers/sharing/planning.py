"""Let a plan's recurrence process take in analysers from other hosts."""

import dataclasses

from rtlfp.errors import InputError
from rtlfp_services.supervision.plan import Plan
from rtlfp_services.supervision.planning import extended
from rtlfp_services.transport.curve import is_local, tcp_host
from rtlfp_services.workers.sharing import ANALYSER


def with_sharing(plan: Plan, port: int | None) -> Plan:
    """Listen beside the endpoint, under its rules. An open one takes results in only if a port is given."""
    host = tcp_host(plan.publish or "")
    if not host or not {ANALYSER, "signal"} <= set(plan.topics):
        if port is not None:
            raise InputError("--share-port needs a tcp:// endpoint, and recurrence and signal in --only.")
        return plan
    endpoint = f"tcp://{host}:{port or '*'}"
    if port is None and not (plan.access.secret or is_local(endpoint)):
        return plan
    return extended(plan, ANALYSER, dataclasses.replace(plan.roles[ANALYSER], options={"share": endpoint}))
