"""The web server of ``serve`` and ``monitor``. No part of an address ever names a file."""

import ipaddress
import logging
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

from pipeline.settings.base import number
from pipeline.settings.span import SpanSettings
from pipeline.settings.views import ServeSettings, TileSettings
from pipeline.views import api
from pipeline.views.aircraft import AircraftFeed
from pipeline.views.control import CONTROL_ROUTE, ControlRoute, Refusal
from pipeline.views.follower import Follower
from pipeline.views.ground import LEAST_RADIUS_M, MOST_RADIUS_M, describe_ground
from pipeline.views.model import to_json
from pipeline.views.page import page_html, plotly_script
from pipeline.views.parts import Area
from pipeline.views.tiles import TileSource
from recordings.live_state import LiveState, read_live_state
from recordings.mbtiles import MAX_ZOOM, picture_type
from recordings.run_folder import RunFolder

logger = logging.getLogger(__name__)

_JSON = "application/json"
_LINGER_S = 1.0  # for the rest of a request that was refused
_LAST_REQUEST_S = 10.0  # how long a closing server waits for the request in hand


class Reply(NamedTuple):
    """The answer of a route that a command adds to the server."""

    status: HTTPStatus
    kind: str
    body: str | bytes


class RunServer(socketserver.ThreadingTCPServer):
    """Offers one run. It shares only files with the radar, so no browser can hold that up."""

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would take over a port in use
    request_queue_size = 64
    #: Without this, the server is read-only.
    control: ControlRoute | None = None

    def __init__(
        self,
        folder: RunFolder,
        settings: ServeSettings,
        tiles: TileSettings,
        routes: Mapping[str, Callable[[], Reply]] | None = None,
        span: SpanSettings | None = None,
    ) -> None:
        """`routes` are answered besides the usual ones, and never wait for the run's files."""
        self.routes = {"/api/live": lambda: self._live(folder), **(routes or {})}
        if folder.path.exists():
            folder.require_folder()
        self.feed = AircraftFeed(settings.aircraft) if settings.aircraft else None
        self.tiles = TileSource.named_in(tiles)
        view = self.tiles.view if self.tiles else None
        self.follower = Follower(folder, settings.history_s, self.feed, view, span)
        self.lock = threading.Lock()
        host = settings.host.strip("[]") or ServeSettings().host
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, settings.port), _Handler)
        except (OSError, TypeError) as error:
            raise ValueError(
                f"cannot listen on {host}, port {settings.port}: "
                f"{getattr(error, 'strerror', None) or error}; give another --port (0 picks a "
                "free one), or a --host that is one of this computer's addresses"
            ) from error
        self.ip = ipaddress.ip_address(str(self.server_address[0]))
        self.names = {"localhost", host.lower()}
        if not self.ip.is_loopback:
            own = socket.gethostname().lower()
            self.names |= {own, f"{own}.local"}
            logger.warning("anyone who can reach port %d can read this run", self.server_address[1])
        if self.feed:
            self.feed.start()

    @property
    def url(self) -> str:
        """Where a browser on this computer finds the page."""
        host = "localhost" if self.ip.is_unspecified else str(self.ip)
        return f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"

    @property
    def network_url(self) -> str:
        """Where a phone finds it, if the server listens on every address; else `url`."""
        name = socket.gethostname().lower()
        name = name if "." in name else f"{name}.local"
        return f"http://{name}:{self.server_address[1]}/" if self.ip.is_unspecified else self.url

    def _live(self, folder: RunFolder) -> Reply:
        state, control = read_live_state(folder.path), self.control is not None
        if state is None:
            body = to_json({"faults": [], "live": False, "control": control})
        else:
            shown = state if state.is_fresh else LiveState(written_s=state.written_s)
            shown = replace(shown, faults=state.faults_now(), ended=state.ended)
            body = shown.as_json(live=state.is_fresh, control=control)
        return Reply(HTTPStatus.OK, _JSON, body)

    @contextmanager
    def in_background(self) -> Iterator[None]:
        """Serve on a thread of its own, and close at the end."""
        threading.Thread(target=self.serve_forever, args=(0.1,), name="page", daemon=True).start()
        with self:
            try:
                yield
            finally:
                self.shutdown()

    def answers_to(self, host_header: str) -> bool:
        """Refuse other names: with one, a web site could read the run through a user's browser."""
        try:
            name = urlsplit(f"//{host_header}").hostname or ""
            if name in self.names:
                return True
            return ipaddress.ip_address(name).is_loopback or not self.ip.is_loopback
        except ValueError:
            return False

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError | TimeoutError):  # a browser that left
            super().handle_error(request, client_address)

    def server_close(self) -> None:
        if self.feed:
            self.feed.stop()
        super().server_close()
        # Python would stop a request's thread wherever it is, and hang if that is within HDF5.
        self.lock.acquire(timeout=_LAST_REQUEST_S)


def _area(query: api.Query) -> Area:
    """The area that a page asks for, within the limits that bound the work."""
    try:
        origin = number(-90, 90)(query.get("lat_deg")), number()(query.get("lon_deg"))
    except ValueError as error:
        raise api.BadQuery(f"lat_deg and lon_deg {error}") from None
    east_m, north_m = (api.parameter(query, name, 0, -(2**53)) for name in ("east_m", "north_m"))
    radius_m = api.parameter(query, "radius_m", 0, LEAST_RADIUS_M, MOST_RADIUS_M)
    return Area(*origin, east_m, north_m, radius_m)


class _Handler(BaseHTTPRequestHandler):
    server: RunServer
    timeout = 60

    def do_GET(self) -> None:
        if not self.server.answers_to(self.headers.get("Host", "")):
            return self._refuse(HTTPStatus.FORBIDDEN, f"unknown host name; use {self.server.url}")
        path, _, query = self.path.partition("?")
        if path in self.server.routes:
            return self._send(*self.server.routes[path]())
        try:
            with self.server.lock:  # never held while sending, so a slow reader delays no other
                kind, body = self._answer(path, dict(parse_qsl(query)))
        except api.BadQuery as error:
            return self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        except ValueError as error:
            return self._refuse(HTTPStatus.NOT_FOUND, str(error))
        except OSError:
            return self._refuse(HTTPStatus.SERVICE_UNAVAILABLE, "the run cannot be read; ask again")
        self._send(HTTPStatus.OK if body else HTTPStatus.NO_CONTENT, kind, body)

    def _read_only(self) -> None:
        why = f"only POST {CONTROL_ROUTE} changes anything" if self.server.control else ""
        self._refuse(HTTPStatus.METHOD_NOT_ALLOWED, why or "this server is read-only; use GET")

    def _is_control(self) -> bool:
        return self.server.control is not None and self.path.partition("?")[0] == CONTROL_ROUTE

    def do_POST(self) -> None:
        if (control := self.server.control) is None or not self._is_control():
            return self._read_only()
        if not self.server.answers_to(self.headers.get("Host", "")):
            return self._refuse(HTTPStatus.FORBIDDEN, f"unknown host name; use {self.server.url}")
        try:
            done = control.answer(self.headers, self.rfile.read)
        except Refusal as refusal:
            return self._refuse(refusal.status, str(refusal))
        self._send(HTTPStatus.OK, _JSON, to_json({"done": done}))

    def finish(self) -> None:
        """To hang up on an unread body would reset the connection, and lose the answer."""
        super().finish()
        if getattr(self, "command", None) not in (None, "GET", "HEAD"):
            with suppress(OSError):
                self.connection.shutdown(socket.SHUT_WR)
                self.connection.settimeout(_LINGER_S)
                deadline_s = time.monotonic() + _LINGER_S
                while time.monotonic() < deadline_s and self.connection.recv(1 << 16):
                    pass

    do_HEAD = do_GET
    do_PUT = do_PATCH = do_DELETE = _read_only

    def _answer(self, path: str, query: api.Query) -> tuple[str, str | bytes]:
        follower, tiles = self.server.follower, self.server.tiles
        match path:
            case "/":
                name = follower.folder.path.resolve().name
                tiles_from = (tiles.origin or "'self'") if tiles else None
                return "text/html; charset=utf-8", page_html(name, None, tiles_from)
            case "/page/plotly.js":
                return "text/javascript; charset=utf-8", plotly_script()
            case "/page/data":
                return _JSON, follower.page_json(query.get("station"))
            case "/page/map":
                numbers = (api.parameter(query, name, 0, 0) for name in ("run", "start", "stop"))
                return "application/octet-stream", follower.held_map(query.get("station"), *numbers)
            case "/page/ground":
                return _JSON, to_json(describe_ground(_area(query)))
            case "/page/tiles" if tiles and tiles.file:
                zoom = api.parameter(query, "z", 0, 0, MAX_ZOOM)
                picture = tiles.file.tile(
                    zoom, *(api.parameter(query, name, 0, 0) for name in "xy")
                )
                return picture_type(picture) or "text/plain", picture or b""
        if path not in api.ROUTES:
            raise ValueError(f"no such address; there are /, /api/live and {', '.join(api.ROUTES)}")
        return _JSON, to_json(api.ROUTES[path](follower, query))

    def _refuse(self, status: HTTPStatus, why: str) -> None:
        self._send(status, _JSON, to_json({"error": why}))

    def _send(self, status: HTTPStatus, kind: str, body: str | bytes) -> None:
        content = body.encode(errors="replace") if isinstance(body, str) else body
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Allow", "POST" if self._is_control() else "GET, HEAD")
        if self.server.control:  # so that no other site can lay its own page over the buttons
            self.send_header("X-Frame-Options", "DENY")
        if status == HTTPStatus.UNAUTHORIZED:
            self.send_header("WWW-Authenticate", "Bearer")
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cross-Origin-Resource-Policy", "same-origin")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)

    def log_message(self, format: str, *args: Any) -> None:
        """A page asks several times a second, so requests are not logged."""
