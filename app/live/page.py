"""The centre's read-only web page. It is served from a thread, out of snapshots that the centre hands over."""

import asyncio
import re
import socket
import threading
from functools import cached_property
from importlib import resources
from typing import TYPE_CHECKING

import orjson
from aiohttp import web

from .. import log
from ..errors import InputError
from ..protocol.transport.sockets import is_loopback, needs_ipv6
from .status import Snapshot

if TYPE_CHECKING:
    from .metrics import Metrics

_MODULES = ("axes", "charts", "dom", "fields", "format", "table", "topology")
_FILES = {
    "/": ("page.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
} | {f"/page-{name}.js": (f"page-{name}.js", "text/javascript") for name in _MODULES}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Page:
    def __init__(self, where: str) -> None:
        """`where` is a port, on loopback, or HOST:PORT."""
        found = re.fullmatch(r"(?:http://)?(?:(\[[0-9a-fA-F:.]+\]|[^:/]+):)?(\d{1,5})/?", where)
        if not found or int(found[2]) > 65535:
            raise InputError(f"--page should be a port or HOST:PORT, not {where!r}.")
        host = found[1] or "127.0.0.1"
        try:
            family = socket.AF_INET6 if needs_ipv6(host) else socket.AF_INET
            self._socket = socket.create_server((host.strip("[]"), int(found[2])), family=family)
        except OSError as error:
            raise InputError(f"Cannot serve the page on {host}:{found[2]}: {error.strerror}.") from None
        self.address = f"http://{host}:{self._socket.getsockname()[1]}/"
        self._local = is_loopback(host)
        self._snapshot: Snapshot = lambda chosen: {}
        self._loop, self._over = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._loop.run_until_complete, args=(self._serve(),), daemon=True)
        self._thread.start()

    def show(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._over.set)
        self._thread.join()
        self._loop.close()

    @cached_property
    def _metrics(self) -> "Metrics":
        from .metrics import Metrics  # late, as most pages are never scraped

        return Metrics(lambda: self._snapshot(None))

    async def _serve(self) -> None:
        application = web.Application()
        application.add_routes(web.get(path, self._answer) for path in (*_FILES, "/status.json", "/metrics"))
        runner = web.AppRunner(application, access_log=None, logger=log.logger(), shutdown_timeout=0.5)
        await runner.setup()
        await web.SockSite(runner, self._socket).start()
        await self._over.wait()
        await runner.cleanup()

    async def _answer(self, request: web.Request) -> web.Response:
        # Another site could otherwise point its own name at 127.0.0.1, and read the page through a browser.
        if self._local and not is_loopback(re.sub(r":\d+$", "", request.host)):
            raise web.HTTPForbidden(text="This page is served for localhost only.")
        if request.path == "/metrics":
            body, kind = self._metrics.answer(request.headers.get("Accept", ""))
            return web.Response(body=body, headers=_HEADERS | {"Content-Type": kind})
        if request.path not in _FILES:
            status = orjson.dumps(self._snapshot(request.query.get("own")))
            return web.Response(body=status, content_type="application/json", headers=_HEADERS)
        name, kind = _FILES[request.path]
        body = resources.files(__package__).joinpath(name).read_bytes()
        return web.Response(body=body, content_type=kind, charset="utf-8", headers=_HEADERS)
