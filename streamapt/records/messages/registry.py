"""A schema registry with Confluent's API, and the framing of the messages that refer to it."""

import math
import time
import uuid
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import quote

from streamapt.http_client import Answer, NoAnswer, Server
from streamapt.records.documents.parsing import decode_json
from streamapt.records.messages.avro import AvroSchema, require_library
from streamapt.records.record import InputError, RecordError

# The Kafka headers in which newer serializers may name a schema, instead of before the payload.
VALUE_HEADER, KEY_HEADER = "__value_schema_id", "__key_schema_id"

_TIMEOUT = 5.0
# The codes with which a registry says that it has no such subject, version or schema.
_NOT_FOUND = (40401, 40402, 40403)
# A schema that is missing now may be registered later.
_SECONDS_TO_REMEMBER_A_FAULT = 10.0
# A soft-deleted schema is still found by its id, but by its version only with this.
_EVEN_IF_DELETED = {"deleted": "true"}
_MAX_ANSWER_BYTES = 4 << 20
_MAX_SCHEMAS = 4096
_MAX_REFERENCES = 100

# From a payload to the JSON that it stands for.
ToJson = Callable[[bytes], bytes]
Headers = Sequence[tuple[str, bytes | None]]


class SchemaNeeded(Exception):
    """A message cannot be read before `registry` has fetched `path`."""

    def __init__(self, registry: "Registry", path: str) -> None:
        super().__init__(path)
        self.registry, self.path = registry, path


class RegistryDown(Exception):
    """The registry has not said whether it has a schema, so the message is not at fault."""


def unframed(data: bytes) -> tuple[str, bytes] | None:
    """The path of the schema that the bytes start by naming, if they do, and the rest of them.

    >>> unframed(bytes([0, 0, 0, 0, 7]) + b"{}"), unframed(b'{"x": 1}')
    (('schemas/ids/7', b'{}'), None)
    """
    if len(data) >= 5 and data[0] == 0 and data[1] < 0x80:
        return f"schemas/ids/{int.from_bytes(data[1:5])}", data[5:]
    return None


def with_schema(data: bytes, headers: Headers, name: str) -> tuple[str, bytes] | None:
    """Like `unframed`, unless a header of this name has the schema.

    The last one counts, since a program that passes a message on adds its own to those it got.
    """
    header = next((value for each, value in reversed(headers) if each == name), None) or b""
    if len(header) == 17 and header[0] == 1:
        return f"schemas/guids/{uuid.UUID(bytes=header[1:])}", data
    named = unframed(header)
    return (named[0], data) if named else unframed(data)


class Registry:
    """Remembers the schemas that it has fetched. Safe to use from any thread.

    Decoding never waits for the network. It raises `SchemaNeeded`, so that the caller can let go
    of its locks before it fetches.

    Args:
        url: The base of the API. A user and a password in it are sent as basic authentication.
    """

    def __init__(self, url: str) -> None:
        require_library()
        try:
            self._server = Server(url, _TIMEOUT)
        except ValueError:
            raise InputError("--schema-registry takes a URL such as http://registry:8081") from None
        self.url = self._server.url
        self._schemas: dict[str, tuple[ToJson | RecordError, float]] = {}

    def to_json(self, path: str, payload: bytes) -> bytes:
        """The JSON that a payload stands for.

        Raises:
            SchemaNeeded: Its schema has not been fetched.
            RecordError: It cannot be read, or the registry has no such schema.
        """
        schema, expiry = self._schemas.get(path, (None, -math.inf))
        if schema is None or time.monotonic() > expiry:
            raise SchemaNeeded(self, path)
        if isinstance(schema, RecordError):
            raise RecordError(schema.reason, str(schema))
        return schema(payload)

    def fetch(self, path: str) -> None:
        """Ask for a schema and those that it refers to. Raises `RegistryDown`."""
        if len(self._schemas) >= _MAX_SCHEMAS:
            self._schemas = {}
        try:
            self._schemas[path] = self._schema(path), math.inf
        except RecordError as error:
            self._schemas[path] = error, time.monotonic() + _SECONDS_TO_REMEMBER_A_FAULT

    def _schema(self, path: str) -> ToJson:
        answer = self._get(path)
        kind = answer.get("schemaType") or "AVRO"
        if kind == "JSON":
            return bytes  # The payload describes itself.
        if kind != "AVRO":
            raise RecordError("bad_schema", f"{path} is {kind}; only Avro and JSON are read")
        return AvroSchema(self._with_references(answer, set())).to_json

    def _with_references(self, answer: dict[str, Any], seen: set[str]) -> list[str]:
        """The text of a schema, after those of the schemas that it needs."""
        texts = []
        for reference in answer.get("references") or []:
            match reference:
                case {"subject": str(subject), "version": int(version)}:
                    path = f"subjects/{quote(subject, safe='')}/versions/{version}"
                case _:
                    raise RecordError("bad_schema", "a reference has no subject and version")
            if len(seen) >= _MAX_REFERENCES:
                raise RecordError("bad_schema", f"there are over {_MAX_REFERENCES} references")
            if path not in seen:
                seen.add(path)
                texts += self._with_references(self._get(path, _EVEN_IF_DELETED), seen)
        return [*texts, answer["schema"]]

    def _get(self, path: str, arguments: dict[str, str] | None = None) -> dict[str, Any]:
        status, body, _, route = self._ask(path, arguments)
        if len(body) > _MAX_ANSWER_BYTES and status == 200:
            raise RecordError("bad_schema", f"{path} has over {_MAX_ANSWER_BYTES >> 20} MiB")
        try:
            answer = decode_json(body, _MAX_ANSWER_BYTES)
        except RecordError:
            answer = None
        match status, answer:
            case 200, {"schema": str()}:
                return answer
            case 404, {"error_code": code} if code in _NOT_FOUND:
                raise RecordError("bad_schema", f"the registry has no {path}")
            case 401 | 403, _:
                raise RegistryDown(f"it answers {status}; check the user and password in its URL")
        # Any other 404 comes from a proxy or a wrong path.
        raise RegistryDown(
            f"it answers {status} to {path}{route}, and not as a schema registry does"
        )

    def _ask(self, path: str, arguments: dict[str, str] | None) -> Answer:
        accepted = "application/vnd.schemaregistry.v1+json, application/json"
        try:
            return self._server.ask(path, {"Accept": accepted}, _MAX_ANSWER_BYTES, arguments)
        except NoAnswer as error:
            raise RegistryDown(str(error)) from None
