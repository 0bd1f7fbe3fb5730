"""Schema registries on loopback: Apicurio's, fetched by Maven, and one that a test can script."""

import io
import json
import subprocess
import tarfile
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import fastavro
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from tests.service.processes import free_port, get, wait_for

VERSION = "2.3.1.Final"
API = "/apis/ccompat/v6"
_JVM = ["-Xmx256m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]

# From a request's path and headers to the status and the body of its answer.
Answer = Callable[[str, dict[str, str]], tuple[int, object]]


def _fetch() -> Path:
    home = Path(__file__).parents[2] / "build" / f"apicurio-{VERSION}"
    if not home.exists():
        home.parent.mkdir(exist_ok=True)
        partial = Path(tempfile.mkdtemp(dir=home.parent))
        artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
        goal = ["dependency:copy", artifact, f"-DoutputDirectory={partial}"]
        subprocess.run(["mvn", "--batch-mode", "--quiet", *goal], cwd=partial, check=True)
        (packed,) = partial.glob("*.tar.gz")
        with tarfile.open(packed) as archive:
            archive.extractall(partial, filter="data")
        packed.unlink()
        partial.rename(home)
    return home / f"apicurio-registry-app-{VERSION}-runner.jar"


@contextmanager
def apicurio(directory: Path) -> Iterator[int]:
    """Runs it, with its schemas in memory, and gives its port."""
    port = free_port()
    address = ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}"]
    command = ["java", *_JVM, *address, "-jar", _fetch()]
    with (
        (directory / "registry.log").open("w") as log,
        subprocess.Popen(command, cwd=directory, stdout=log, stderr=log) as server,
    ):
        try:
            wait_for(
                lambda: server.poll() is not None or get(port, f"{API}/subjects")[0] == 200,
                "the registry",
            )
            assert server.poll() is None, (directory / "registry.log").read_text()
            yield port
        finally:
            server.kill()


def url_of(port: int) -> str:
    return f"http://127.0.0.1:{port}{API}"


def avro_serializer(port: int, topic: str, schema: object) -> Callable[[object], bytes]:
    """Confluent's own, which registers the schema."""
    serialize = AvroSerializer(SchemaRegistryClient({"url": url_of(port)}), json.dumps(schema))
    return lambda value: serialize(value, SerializationContext(topic, MessageField.VALUE))


def avro(schema: Any, value: object) -> bytes:
    fastavro.schemaless_writer(file := io.BytesIO(), schema, value)
    return file.getvalue()


def record(name: str, **fields: object) -> dict[str, object]:
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": field, "type": kind} for field, kind in fields.items()],
    }


@contextmanager
def scripted(answer: Answer, port: int = 0) -> Iterator[str]:
    """Serves what `answer` says, as JSON unless it is text, and gives the URL."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body = answer(self.path, dict(self.headers))
            self.send_response(status)
            self.end_headers()
            self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
