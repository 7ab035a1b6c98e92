"""Who is answered, and who may command."""

import hashlib
import hmac
import re

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from rtlfp_services.monitor.site import LOCAL_HOSTS, Site

_COOKIE_S = 365 * 86400  # a wall screen is set up once
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_TOKEN_FORM = """<!doctype html><html lang="en"><meta charset="utf-8"><title>rtlfp</title>
<meta name="viewport" content="width=device-width"><meta name="color-scheme" content="dark">
<link rel="icon" href="data:,">
<form><p><label>This monitor needs its token:
<input name="token" autocomplete="off" size="30" autofocus></label>
<button>Open</button></p></form>
<p>The token was printed when the monitor started, or set in RTLFP_MONITOR_TOKEN.</p></html>"""


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def _same(first: str, second: str) -> bool:
    return hmac.compare_digest(_digest(first), _digest(second))


def _check_names(request: web.Request, site: Site) -> None:
    """Keep out other web sites, which a browser on this machine would let reach a local port.

    With a token the monitor may go by any name: a site that borrows its address does not get the cookie.
    """
    host = request.headers.get("Host", "").lower()
    if not site.token and re.sub(r":\d+$", "", host).strip("[]") not in LOCAL_HOSTS:
        raise web.HTTPForbidden(text="Open the monitor as 127.0.0.1 or localhost, or give it a token.\n")
    origin = request.headers.get("Origin")
    if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
        raise web.HTTPForbidden(text="Pages of another origin may not read the monitor.\n")


def _check_token(request: web.Request, site: Site) -> None:
    """A token in the address is traded for a cookie, and leaves the address bar."""
    cookie, proof = f"rtlfp-{site.port}", _digest(f"cookie {site.token}")
    scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
    if request.path == "/" and _same(request.query.get("token", "").strip(), site.token):
        onward = web.HTTPSeeOther("./")
        onward.set_cookie(cookie, proof, max_age=_COOKIE_S, httponly=True, samesite="Lax")
        raise onward
    if _same(request.cookies.get(cookie, ""), proof):
        return
    if scheme.lower() == "bearer" and _same(bearer.strip(), site.token):
        return
    text, kind = (
        (_TOKEN_FORM, "html") if request.path == "/" else ("The token is missing or wrong.\n", "plain")
    )
    raise web.HTTPUnauthorized(text=text, content_type=f"text/{kind}", headers={"WWW-Authenticate": "Bearer"})


def may_command(site: Site, token: str) -> bool:
    return bool(site.control_token) and _same(token, site.control_token)


def check_command(request: web.Request, site: Site) -> None:
    """What a command passes beyond `guard`, which has compared any `Origin` with the `Host`.

    No cookie counts: a browser sends one unasked, and to every port of the host.
    """
    if "Origin" not in request.headers or request.headers.get("Sec-Fetch-Site") not in (None, "same-origin"):
        raise web.HTTPForbidden(text="Only the monitor's own page may send a command. Use rtlfp control.\n")
    if not may_command(site, request.headers.get("Control-Token", "")):
        raise web.HTTPForbidden(text="The control token is missing or wrong.\n")


def guard(site: Site) -> Middleware:
    """The checks that every request passes first."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        _check_names(request, site)
        if site.token:
            _check_token(request, site)
        return await handler(request)

    return check


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
