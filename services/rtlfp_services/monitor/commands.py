"""The one route that changes anything: it passes the page's commands on to the service."""

import asyncio
import time
from typing import Any, Protocol

import msgspec
from aiohttp import web

from rtlfp.errors import InputError
from rtlfp.model.message import Fields
from rtlfp_services.monitor.access import check_command
from rtlfp_services.monitor.site import Site

MAX_DELAY_S = 3.0  # from the page's newest frame to the arrival of its command


class CommandSender(Protocol):
    """`rtlfp.Control`, as far as the monitor uses it."""

    def send(self, command: str, /, **arguments: Any) -> Fields: ...


class _PageCommand(msgspec.Struct, forbid_unknown_fields=True):
    command: str
    seen: float  # the `clock` of the page's newest frame
    arguments: dict[str, Any] = {}


async def pass_on(site: Site, control: CommandSender, request: web.Request) -> web.Response:
    """Answer with the service's acknowledgement, or with the reason of a refusal as text.

    A `release` that lay in a socket while the monitor was held up must not open the gate later on.
    """
    check_command(request, site)
    try:
        sent = msgspec.json.decode(await request.read(), type=_PageCommand)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise web.HTTPBadRequest(text=f"That is no command: {error}\n") from None
    if sent.command != "hold" and not 0 <= time.monotonic() - sent.seen <= MAX_DELAY_S:
        raise web.HTTPConflict(text="The page was out of date. Look at the state, and try again.\n")
    try:
        answer = await asyncio.to_thread(control.send, sent.command, **sent.arguments)
    except InputError as error:
        raise web.HTTPConflict(text=f"{error}\n") from None
    return web.Response(body=msgspec.json.encode(answer), content_type="application/json")
