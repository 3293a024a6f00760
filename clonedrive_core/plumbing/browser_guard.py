"""Keeping other web sites out. A page open in the user's browser can reach loopback too."""

import ipaddress
from collections.abc import Iterable
from urllib.parse import urlsplit
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from clonedrive_core.plumbing.network import is_loopback


def guarded(app: WSGIApplication, listens_on: str) -> WSGIApplication:
    def guard(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        is_a_car = environ.get("PATH_INFO", "").startswith("/socket.io")
        headers = environ.get("HTTP_HOST", ""), environ.get("HTTP_ORIGIN")
        if reason := objection(*headers, is_loopback(listens_on), is_a_car):
            start_response("403 Forbidden", [("Content-Type", "text/plain")])
            return [reason.encode()]
        return app(environ, start_response)

    return guard


def objection(
    host: str, origin: str | None, on_loopback: bool, is_a_car: bool = False
) -> str | None:
    """Return why a request with these headers is refused, if it is."""
    if origin is not None and origin not in (f"http://{host}", f"https://{host}"):
        return "requests from other web sites are refused"
    # A site can point its own name at this machine, and then passes for the same origin. Beyond
    # loopback names are normal, and the token guards changes; but a car needs no token.
    browser_as_car = origin is not None and is_a_car
    if (on_loopback or browser_as_car) and host and not _cannot_be_rebound(host):
        return "address this service as localhost, or by its IP address"
    return None


def _cannot_be_rebound(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or bool(ipaddress.ip_address(name))
    except ValueError:
        return False
