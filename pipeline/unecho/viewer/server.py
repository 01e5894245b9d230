"""The web server. It listens on loopback, and answers only those who hold the token in its link.

The page is at `/?token=TOKEN`, and all that it loads or asks is under `/TOKEN/`. No request names
a file to read: the server knows only those that it was started with.
"""

import asyncio
import html
import json
import logging
import os
import secrets
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from pydantic import ValidationError
from tornado import httpserver, netutil, web

from unecho.core.errors import InputError
from unecho.viewer.opened_files import BACKGROUND, TOPICS, OpenedFiles
from unecho.viewer.page_files import page_files

LOOPBACK = "127.0.0.1"
_LOCAL_NAMES = ("localhost", LOOPBACK, "::1")
"""With any port, because a tunnel may have another at its near end."""
_MOST_BYTES = 8_000_000
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data:; base-uri 'self'; form-action 'none'"
)
_TYPES = {"js": "text/javascript", "css": "text/css", "json": "application/json"}

log = logging.getLogger(__name__)


class Viewer:
    """A running viewer. As the last value of a notebook's cell, it shows its page there."""

    def __init__(self, opened: OpenedFiles, port: int = 0, height: int = 860) -> None:
        self._site = _Site(opened)
        try:
            sockets = netutil.bind_sockets(port, LOOPBACK)
        except (OSError, OverflowError) as error:
            self._site.close()
            raise InputError(
                f"Cannot listen on port {port} ({error}). Choose another, or leave the port out."
            ) from None
        self._height = height
        self.port: int = sockets[0].getsockname()[1]
        self.url = f"http://{LOOPBACK}:{self.port}/?token={self._site.token}"
        """The link to open. Whoever has it, and can reach this machine's port, sees the data."""
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._run, args=[sockets], daemon=True)
        self._thread.start()

    def _run(self, sockets: list[Any]) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve(sockets))

    async def _serve(self, sockets: list[Any]) -> None:
        routes: list[Any] = [(r"/", _Page), (r"/[^/]+/(.*)", _Part), (r".*", _Guarded)]
        application = web.Application(routes, site=self._site, log_function=lambda handler: None)
        server = httpserver.HTTPServer(application, max_body_size=_MOST_BYTES)
        server.add_sockets(sockets)
        await self._closing.wait()
        server.stop()
        await server.close_all_connections()

    def launcher(self) -> str:
        """The address of a private file that leads to the page.

        A browser is started with this, because other users can read a process's arguments. One
        that is installed as a snap reads neither the temporary folder nor hidden ones, so the file
        lies in the home folder, until the page has been loaded.
        """
        home = os.path.expanduser("~")
        folder = home if os.access(home, os.W_OK) else self._site.opened.scratch
        number, name = tempfile.mkstemp(".html", "unecho-view-", folder)
        with open(number, "w") as file:
            file.write(f'<meta http-equiv="refresh" content="0; url={html.escape(self.url)}">')
        self._site.launchers.append(Path(name))
        return Path(name).as_uri()

    def close(self) -> None:
        """Stop serving, and remove the temporary files."""
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()
            self._site.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<unecho viewer at {self.url}>"

    def _repr_html_(self) -> str:
        url, style = html.escape(self.url), f"width: 100%; height: {self._height:d}px; border: 0"
        link = f'<a href="{url}" target="_blank" rel="noreferrer">Open the viewer in a tab</a>'
        return f'<iframe src="{url}" style="{style}" allow="clipboard-write"></iframe>{link}'


class _Site:
    """What the requests share. One thread does all the work, a question at a time."""

    def __init__(self, opened: OpenedFiles) -> None:
        self.opened, self.token = opened, secrets.token_urlsafe(24)
        self.files = page_files(self.token)
        self._worker = ThreadPoolExecutor(1, "unecho-viewer")
        self._worker.submit(opened.warm_up)
        self._urgent = 0
        self.launchers: list[Path] = []
        opened.is_wanted = lambda: self._urgent > 0

    async def answer(self, topic: str, given: Any) -> bytes:
        urgent = topic not in BACKGROUND
        self._urgent += urgent
        try:
            return await asyncio.wrap_future(self._worker.submit(self._work, topic, given))
        finally:
            self._urgent -= urgent

    def _work(self, topic: str, given: Any) -> bytes:
        try:
            answer = self.opened.answer(topic, given)
            return json.dumps(answer, allow_nan=False).encode()
        except ValidationError:
            raise web.HTTPError(400) from None
        except Exception as error:
            log.error("The viewer could not give the %s: %r", topic, error, exc_info=True)
            return json.dumps({"error": f"This failed with {error!r}."}).encode()

    def remove_launchers(self) -> None:
        while self.launchers:
            self.launchers.pop().unlink(missing_ok=True)

    def close(self) -> None:
        self.remove_launchers()
        self._urgent += 1
        self._worker.shutdown(cancel_futures=True)
        self.opened.close()


class _Guarded(web.RequestHandler):
    """Refuses a request without the token, from another origin, or for another host's name."""

    @property
    def site(self) -> _Site:
        return self.settings["site"]

    def set_default_headers(self) -> None:
        self.set_header("Content-Security-Policy", _POLICY)
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Referrer-Policy", "same-origin")
        self.set_header("Cross-Origin-Resource-Policy", "same-origin")
        self.set_header("Cache-Control", "no-store")

    def prepare(self) -> None:
        request = self.request
        host = request.headers.get("Host", "")
        try:
            local = urlsplit(f"//{host}").hostname in _LOCAL_NAMES
        except ValueError:
            local = False
        own = request.headers.get("Origin", f"http://{host}") == f"http://{host}"
        token = request.path.split("/")[1].encode() if request.path[1:] else b""
        token = token or request.query_arguments.get("token", [b""])[0]
        if not (local and own and secrets.compare_digest(token, self.site.token.encode())):
            raise web.HTTPError(403)

    def write_error(self, status_code: int, **kwargs: Any) -> None:
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        refused = "Open the whole link that `unecho view` printed, with its token, as localhost."
        self.finish(refused if status_code == 403 else self._reason)


class _Page(_Guarded):
    def get(self) -> None:
        self.site.remove_launchers()
        self.finish(self.site.files[""])


class _Part(_Guarded):
    def get(self, name: str) -> None:
        if not name or name not in self.site.files:
            raise web.HTTPError(404)
        self.set_header("Content-Type", f"{_TYPES[name.rpartition('.')[2]]}; charset=utf-8")
        self.finish(self.site.files[name])

    async def post(self, topic: str) -> None:
        if topic not in TOPICS:
            raise web.HTTPError(404)
        try:
            given = json.loads(self.request.body)
        except (ValueError, RecursionError):
            raise web.HTTPError(400) from None
        answer = await self.site.answer(topic, given)
        self.set_header("Content-Type", _TYPES["json"])
        self.finish(answer)
