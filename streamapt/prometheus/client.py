"""Asking Prometheus, or a server with its API, for a range of a query."""

import re
import ssl
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import orjson

from streamapt.http_client import NoAnswer, Server
from streamapt.records.record import MAX_DOCUMENT_BYTES, InputError, quoted

_TIMEOUT = 130.0  # Prometheus itself gives up after two minutes, and says so.
_HEADER = re.compile(r"([\w!#$%&'*+.^`|~-]+):[ \t]*([!-~][ -~]*)", re.ASCII)
_TOKEN = re.compile(r"[!-~]+")
# Thanos and VictoriaMetrics would rather answer in part, or from a cache that lacks late samples.
# Other servers ignore these.
_WHOLE_ANSWERS = {"partial_response": "false", "deny_partial_response": "1", "nocache": "1"}
# Statuses that blame what was asked for: the query, or how much of it.
_REFUSALS = (400, 413, 422, 504)
_LEAST_SECRET = 4  # A shorter header is no secret, and may well be a part of any sentence.


class QueryFailed(InputError):
    """The server gave no answer to go on with, and may give one later."""


class Refused(QueryFailed):
    """It cannot evaluate the query, or not over so long a range."""


class Denied(QueryFailed):
    """It does not accept the credentials."""


class PrometheusApi:
    """Its errors name the server and the cause, and no secret.

    Args:
        headers: Each as "Name: value".
        token: A bearer token, or a file that is read for one at each request.

    Raises:
        InputError: An argument is unfit.
    """

    def __init__(
        self,
        url: str,
        headers: Sequence[str] = (),
        token: str | Path | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        try:
            self._server = Server(url, _TIMEOUT, tls)
        except ValueError:
            raise InputError("--prometheus takes a URL such as http://localhost:9090") from None
        if "?" in url or "#" in url:
            raise InputError("--prometheus takes no ? or #; in a password, write %3F or %23")
        self.url, self._token = self._server.url, token
        self._headers: dict[str, str] = {}
        for header in headers:
            if not (parts := _HEADER.fullmatch(header.strip())):
                raise InputError("--header takes 'Name: value', in ASCII and on one line")
            self._headers[parts[1].title()] = parts[2]
        if sum(map(bool, (self._server.login, token, "Authorization" in self._headers))) > 1:
            raise InputError("give one of a bearer token, a login in the URL, or such a --header")

    def query_range(self, query: str, start: int, end: int, step: int) -> dict[str, Any]:
        """The answer, for times in milliseconds. Raises `QueryFailed`."""
        times = {"start": start, "end": end, "step": step}
        arguments = {name: f"{ms / 1000:.3f}".removesuffix(".000") for name, ms in times.items()}
        arguments |= {"query": query, **_WHOLE_ANSWERS}
        headers = self._headers | self._bearer()
        try:
            status, body = self._server.ask(
                "api/v1/query_range", headers, MAX_DOCUMENT_BYTES, arguments
            )
        except NoAnswer as error:
            advice = "; pass its authority as --tls-ca" if "VERIFY_FAILED" in str(error) else ""
            raise QueryFailed(f"no answer from {self.url}: {error}{advice}") from None
        if len(body) > MAX_DOCUMENT_BYTES:
            raise Refused(f"the answer of {self.url} is over {MAX_DOCUMENT_BYTES >> 20} MiB")
        try:
            answer = orjson.loads(body)
        except orjson.JSONDecodeError:
            answer = None
        match status, answer:
            case 200, {"status": "success"} if not answer.get("isPartial"):
                return answer
            case 401 | 403, _:
                raise Denied(
                    f"{self.url} answers {status}; check the bearer token, the login in the URL, "
                    "or a --header such as X-Scope-OrgID"
                )
            case _, {"status": "error", "error": str(text)}:
                reason = self._without_secrets(text, [self._server.login, *headers.values()])
                if status in _REFUSALS or answer.get("errorType") == "timeout":
                    raise Refused(f"{self.url} refuses {quoted(query, 200)}: {reason}")
                raise QueryFailed(f"{self.url} answers {status}: {reason}")
            case 200, {"status": "success"}:
                raise QueryFailed(f"{self.url} has only a part of the answer")
        failure = Refused if status in _REFUSALS else QueryFailed
        if status == 429 or status >= 500:
            raise failure(f"{self.url} answers {status}")
        raise failure(
            f"{self.url} answers {status}, and not as Prometheus does; "
            "--prometheus takes the URL that comes before /api/v1"
        )

    def _bearer(self) -> dict[str, str]:
        token = self._token
        if isinstance(token, Path):
            try:
                token = token.read_text("utf-8-sig", "replace")
            except OSError as error:
                raise Denied(f"cannot read {self._token}: {error.strerror}") from None
        if token is None:
            return {}
        if not _TOKEN.fullmatch(token.strip()):
            raise Denied("the bearer token is empty, or is not one word in ASCII")
        return {"Authorization": f"Bearer {token.strip()}"}

    @staticmethod
    def _without_secrets(text: str, headers: list[str]) -> str:
        for header in headers:
            if len(secret := header.rpartition(" ")[2]) >= _LEAST_SECRET:
                text = text.replace(secret, "…")
        return quoted(text, 500)
