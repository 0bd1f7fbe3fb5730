"""The HTTP endpoints: /metrics, /healthz and /readyz."""

import logging
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import ThreadingHTTPServer
from typing import Any

from prometheus_client import MetricsHandler

from streamapt.service.errors import ServiceError
from streamapt.service.metrics.collector import Metrics
from streamapt.service.process.limits import shortage

log = logging.getLogger(__name__)

# Far more than scrapes and probes take, and too few to use up the process's descriptors.
MAX_CONNECTIONS = 128

Address = tuple[str, int]
# Says what is wrong, or None if nothing is.
Probe = Callable[[], str | None]


@contextmanager
def serve_endpoints(
    address: Address | None, metrics: Metrics, health: Probe, readiness: Probe
) -> Iterator[None]:
    """Answer on `address`, if there is one, from background threads until the block ends."""
    if address is None:
        yield
        return
    host, port = address
    probes = {"/healthz": health, "/readyz": readiness}

    class Handler(MetricsHandler):
        registry = metrics.registry
        timeout = 30  # A client that sends nothing must not keep its thread.

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                super().do_GET()
            elif path not in probes:
                self._answer(HTTPStatus.NOT_FOUND, "try /metrics, /healthz or /readyz")
            elif problem := probes[path]():
                self._answer(HTTPStatus.SERVICE_UNAVAILABLE, problem)
            else:
                self._answer(HTTPStatus.OK, "ok")

        def _answer(self, status: HTTPStatus, text: str) -> None:
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; charset=utf-8")
            self.end_headers()
            self.wfile.write(f"{text}\n".encode())

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        connections: frozenset[socket.socket] = frozenset()

        def verify_request(self, request: Any, client_address: object) -> bool:
            self.connections = frozenset(c for c in {*self.connections, request} if c.fileno() >= 0)
            return len(self.connections) <= MAX_CONNECTIONS

        def handle_error(self, request: object, client_address: object) -> None:
            error = sys.exception()
            if not (isinstance(error, ConnectionError) or shortage(error)):
                log.error("request failed", exc_info=error)

    try:
        server = Server(address, Handler)
    except OSError as error:
        raise ServiceError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
