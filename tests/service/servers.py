"""Prometheus, VictoriaMetrics, Alertmanager and small stand-ins, on loopback."""

import json
import ssl
import subprocess
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import urlencode

import numpy as np
import orjson
import yaml

from tests.service.processes import free_port, get, run, wait_for

# Each series' times in seconds and values, under its name and labels.
History = Mapping[str, Iterable[tuple[float, float]]]


@contextmanager
def running(command: list[str], directory: Path, port: int, ready: str) -> Iterator[None]:
    with (
        (directory / f"{command[0]}.log").open("a") as log,
        subprocess.Popen(command, cwd=directory, stderr=log) as server,
    ):
        try:
            wait_for(lambda: server.poll() is not None or get(port, ready)[0] == 200, command[0])
            assert server.poll() is None, Path(log.name).read_text()
            yield
        finally:
            server.kill()


def loopback(port: int) -> dict[str, Any]:
    return {"static_configs": [{"targets": [f"127.0.0.1:{port}"]}]}


class Prometheus:
    """A server whose history is back-filled. It can be left and entered again."""

    def __init__(
        self, directory: Path, history: History, config: dict | None = None, *flags: str
    ) -> None:
        self._flags = flags
        self.port, self._directory, self._stack = free_port(), directory, ExitStack()
        self.url = f"http://127.0.0.1:{self.port}"
        (directory / "prometheus.yml").write_text(yaml.safe_dump(config or {}))
        with (path := directory / "history.txt").open("w") as file:
            for name, samples in history.items():
                file.writelines(f"{name} {value} {time}\n" for time, value in samples)
            file.write("# EOF\n")
        backfill = "tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=2000h"
        run("promtool", *backfill, path, directory / "data")

    def __enter__(self) -> Self:
        options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", *self._flags]
        command = ["prometheus", *options, f"--web.listen-address=127.0.0.1:{self.port}"]
        self._stack.enter_context(running(command, self._directory, self.port, "/-/ready"))
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def has_alertmanager(self) -> bool:
        answer = json.loads(get(self.port, "/api/v1/alertmanagers")[1])
        return bool(answer["data"]["activeAlertmanagers"])

    def query(self, expression: str) -> list[dict[str, Any]]:
        """The series of an instant query that have a number."""
        status, body = get(self.port, f"/api/v1/query?{urlencode({'query': expression})}")
        assert status == 200, body
        return [each for each in json.loads(body)["data"]["result"] if each["value"][1] != "NaN"]


@contextmanager
def alertmanager(directory: Path, config: dict[str, Any], port: int = 0) -> Iterator[int]:
    """Yields its port. It is killed at the end of the block."""
    port = port or free_port()
    (directory / "alertmanager.yml").write_text(yaml.safe_dump(config))
    command = ["prometheus-alertmanager", "--config.file=alertmanager.yml", "--storage.path=alerts"]
    command += [f"--web.listen-address=127.0.0.1:{port}", "--cluster.listen-address="]
    with running(command, directory, port, "/-/ready"):
        yield port


@contextmanager
def victoriametrics(
    directory: Path, history: Iterable[tuple[dict[str, str], Any]], *flags: str
) -> Iterator[int]:
    """Yields its port, once it has stored each series: its labels, and its times and values."""
    port, n_sent = free_port(), 0

    def is_stored() -> bool:
        get(port, "/internal/force_flush")
        form = {"query": 'sum(count_over_time({__name__!=""}[90d]))', "nocache": 1}
        result = json.loads(get(port, f"/api/v1/query?{urlencode(form)}")[1])["data"]["result"]
        return [float(each["value"][1]) for each in result] == [n_sent]

    command = ["victoria-metrics", f"-httpListenAddr=127.0.0.1:{port}", "-retentionPeriod=100y"]
    with running([*command, *flags, "-storageDataPath=victoria"], directory, port, "/health"):
        for labels, samples in history:
            table = np.array(samples)
            times, values = table[~np.isnan(table[:, 1])].T  # It stores no NaN.
            line = {"metric": labels, "values": values.tolist()}
            line["timestamps"] = (1000 * times).astype(int).tolist()
            get(port, "/api/v1/import", orjson.dumps(line))
            n_sent += len(times)
        wait_for(is_stored, "the samples to be stored", interval=0.5)
        yield port


class Request(NamedTuple):
    path: str
    headers: Message
    body: bytes | None


@contextmanager
def server_thread(
    answer: Callable[[Request], tuple[Any, ...]], certificate: Path | None = None
) -> Iterator[str]:
    """Yields the URL of a server that answers with a status, a body and any headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, body, *headers = answer(Request(self.path, self.headers, sent or None))
            self.send_response(status)
            for name, value in headers:
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_GET

        def log_message(self, *arguments: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if certificate is not None:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http{'s' if certificate else ''}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
