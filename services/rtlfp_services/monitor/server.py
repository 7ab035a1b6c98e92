"""The routes. Only a run with --control has one that changes anything."""

import asyncio
import contextlib
import functools
import logging
import sys
from collections.abc import Callable
from importlib import resources

import msgspec
from aiohttp import WSCloseCode, WSMsgType, web

from rtlfp.client.keys import KeyPath
from rtlfp.client.subscriber import AsyncSubscriber
from rtlfp_services.monitor import MAX_AGE_S
from rtlfp_services.monitor.access import add_headers, guard
from rtlfp_services.monitor.commands import CommandSender, pass_on
from rtlfp_services.monitor.listener import Listener
from rtlfp_services.monitor.metrics import CONTENT_TYPE, metrics
from rtlfp_services.monitor.panels import Choice
from rtlfp_services.monitor.site import Site
from rtlfp_services.monitor.store import Store
from rtlfp_services.monitor.viewer import Viewer

MAX_VIEWERS = 32
MAX_PAUSED = 4  # each holds a copy of the history
PATIENCE_S = 10.0  # with a browser that neither asks nor reads

_PAUSE_S = 0.02  # between two frames of one browser
_MAX_REQUEST_BYTES = 16 * 1024
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


class Routes:
    def __init__(self, site: Site, listener: Listener) -> None:
        self._site, self._listener, self._store = site, listener, listener.store
        self._viewers: set[Viewer] = set()
        folder = resources.files(__package__) / "static"
        self._files = {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}

    async def file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files or not (kind := _TYPES.get(name.rpartition(".")[2])):
            raise web.HTTPNotFound
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8")

    async def health(self, _: web.Request) -> web.Response:
        now = await self._listener.catch_up()
        problems, state = self._store.problems(now), self._store.switches["state"].read(now).state
        answer = {"healthy": not problems, "state": state, "problems": problems}
        return web.json_response(answer, status=503 if problems else 200)

    async def metrics(self, _: web.Request) -> web.Response:
        text = metrics(self._store, await self._listener.catch_up())
        return web.Response(body=text.encode(), headers={"Content-Type": CONTENT_TYPE})

    async def live(self, request: web.Request) -> web.WebSocketResponse:
        if len(self._viewers) >= MAX_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_VIEWERS} pages are open already. Close one.\n")
        socket = web.WebSocketResponse(timeout=1, compress=False, max_msg_size=_MAX_REQUEST_BYTES)
        self._viewers.add(viewer := Viewer(self._store, self._site))
        try:
            with contextlib.suppress(ConnectionError):
                await socket.prepare(request)
                await self._answer(socket, viewer)
        except TimeoutError:
            if request.transport:
                request.transport.abort()  # a close would wait for the browser to read
        finally:
            self._viewers.remove(viewer)
        return socket

    async def _answer(self, socket: web.WebSocketResponse, viewer: Viewer) -> None:
        """One frame for each request. A browser that stalls holds one frame at most, and is then dropped."""
        while True:
            async with asyncio.timeout(PATIENCE_S):
                if (request := await socket.receive()).type is not WSMsgType.TEXT:
                    return
                try:
                    choice = msgspec.json.decode(request.data, type=Choice)
                except (msgspec.DecodeError, RecursionError):
                    await socket.close(code=WSCloseCode.UNSUPPORTED_DATA)
                    return
            self._listener.watched()
            now = await self._listener.catch_up()
            if not viewer.paused and sum(bool(each.paused) for each in self._viewers) >= MAX_PAUSED:
                choice = msgspec.structs.replace(choice, paused=False)
            frame = await viewer.frame(choice, now)
            async with asyncio.timeout(PATIENCE_S):
                await socket.send_bytes(frame)
            await asyncio.sleep(_PAUSE_S)


def _application(site: Site, listener: Listener, control: CommandSender | None) -> web.Application:
    routes = Routes(site, listener)
    application = web.Application(middlewares=[guard(site)], client_max_size=_MAX_REQUEST_BYTES)
    application.on_response_prepare.append(add_headers)
    paths = {"/health": routes.health, "/metrics": routes.metrics, "/live": routes.live}
    paths |= {"/": routes.file, "/{name}": routes.file}
    application.add_routes(web.get(path, handler) for path, handler in paths.items())
    if control:
        application.router.add_post("/command", functools.partial(pass_on, site, control))
    return application


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A malformed request gets its 400, and no traceback in the rig's terminal."""
    error = record.exc_info[1] if record.exc_info else None
    return not type(error).__module__.startswith("aiohttp.http")


async def _serve(
    site: Site,
    listener: Listener,
    control: CommandSender | None,
    ready: Callable[[], None],
    stopping: Callable[[], bool],
) -> None:
    runner = web.AppRunner(_application(site, listener, control), access_log=None, shutdown_timeout=0.1)
    await runner.setup()
    try:
        await web.SockSite(runner, site.listen()).start()
        ready()
        await listener.follow(stopping)
    finally:
        await runner.cleanup()


def serve(
    site: Site,
    endpoint: str,
    ready: Callable[[], None],
    stopping: Callable[[], bool],
    max_age_s: float = MAX_AGE_S,
    *,
    key: KeyPath = None,
    service_key: KeyPath = None,
    control: CommandSender | None = None,
) -> None:
    """Show the service at `endpoint` until `stopping` returns True."""
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    subscribe = functools.partial(AsyncSubscriber, endpoint, key=key, service_key=service_key)
    listener = Listener(subscribe, Store(max_age_s))
    factory = asyncio.SelectorEventLoop if sys.platform == "win32" else None  # ZeroMQ needs a selector
    with contextlib.closing(listener), asyncio.Runner(loop_factory=factory) as runner:
        runner.run(_serve(site, listener, control, ready, stopping))
