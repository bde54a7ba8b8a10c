"""A read-only web server for a few generated pages. Each client has a thread, and can hold up only that."""

import gzip
import ipaddress
import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, Self
from urllib.parse import urlsplit

from orbcore.errors import InputError

MAX_CLIENTS = 32
_PATIENCE_S = 10.0
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
}

Routes = Mapping[str, tuple[str, Callable[[], bytes]]]  # For each path, its content type and its content.


class Server(socketserver.ThreadingTCPServer):
    """Listens from when it is made, and answers inside a `with` block."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MAX_CLIENTS

    def __init__(self, host: str, port: int, names: Iterable[str], routes: Routes) -> None:
        self.routes = routes
        self._places = threading.BoundedSemaphore(MAX_CLIENTS)
        own = socket.gethostname()
        self._names = {name.lower() for name in ("localhost", own, f"{own}.local", host, *names)}
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        if not host:  # To a socket this would mean every network.
            raise InputError("--dashboard-host is empty; give an address, such as 127.0.0.1")
        try:
            super().__init__((host, port), _Handler)
        except (OSError, OverflowError, TypeError) as error:
            raise InputError(
                f"cannot serve the dashboard on {host} port {port}: {getattr(error, 'strerror', error)};"
                " choose another --dashboard-port or --dashboard-host"
            ) from None

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.2,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    @property
    def is_private(self) -> bool:
        return ipaddress.ip_address(str(self.server_address[0])).is_loopback

    @property
    def url(self) -> str:
        address = ipaddress.ip_address(str(self.server_address[0]))
        host = (
            socket.gethostname()
            if address.is_unspecified
            else f"[{address}]"
            if address.version == 6
            else address
        )
        return f"http://{host}:{self.server_address[1]}/"

    def answers_to(self, host_header: str) -> bool:
        """A web site could point a name of its own at this machine and so read it, but not an address."""
        try:
            name = urlsplit(f"//{host_header}").hostname or ""
            return name.removesuffix(".") in self._names or bool(ipaddress.ip_address(name))
        except ValueError:
            return False

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # Browsers hang up all the time.
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = _PATIENCE_S

    def do_GET(self) -> None:
        route = self.server.routes.get(self.path.partition("?")[0])
        if not self.server.answers_to(self.headers.get("Host", "")):
            advice = b"Unknown host name; use the address, or allow the name with --dashboard-name.\n"
            self._reply(HTTPStatus.FORBIDDEN, "text/plain", advice)
        elif route:
            self._reply(HTTPStatus.OK, route[0], route[1]())
        else:
            self._reply(HTTPStatus.NOT_FOUND, "text/plain", b"No such page; try / or /metrics.\n")

    do_HEAD = do_GET

    def version_string(self) -> str:
        return "orbnav"

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not worth a line in a run's log."""

    def _reply(self, status: HTTPStatus, content_type: str, body: bytes) -> None:
        headers = _HEADERS | {"Content-Type": content_type}
        if "gzip" in self.headers.get("Accept-Encoding", ""):
            body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
        self.send_response(status)
        for name, value in (headers | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)
