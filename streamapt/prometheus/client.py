"""Asking Prometheus, or a server with its API, for a range of a query."""

import re
from typing import Any

import orjson

from streamapt.http_client import Answer, NoAnswer
from streamapt.prometheus.login import Client, NoToken
from streamapt.records.record import MAX_DOCUMENT_BYTES, InputError, quoted

# Thanos and VictoriaMetrics would rather answer in part, or from a cache that lacks late samples.
# Most servers ignore these, and Google's refuses them.
_WHOLE_ANSWERS = {"partial_response": "false", "deny_partial_response": "1", "nocache": "1"}
_UNCACHED = {"Cache-Control": "no-store"}  # for the query frontends of Thanos and Mimir
# Statuses that blame what was asked for: the query, or how much of it.
_REFUSALS = (400, 413, 422, 504)
# Thanos has one status, 422, for a store that is away and for data that a query cannot use.
_STORE_AWAY = re.compile(r"StoreAPI|code = Unavailable|connection refused", re.IGNORECASE)
_BAD_DATA = re.compile(
    r"duplicate (?:output |time )*(?:time)?series|many-to-many|multiple matches|same labelset"
    r"|unique matches|too many samples"
)
_MAX_REASON = 500


class QueryFailed(InputError):
    """The server gave no answer to go on with.

    Attributes:
        may_pass: Whether the same request is likely to be answered later, with nothing changed.
        retry_after: The seconds for which the server wants to be left alone.
    """

    def __init__(self, message: str, may_pass: bool = False, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.may_pass, self.retry_after = may_pass, retry_after


class Throttled(QueryFailed):
    """It wants fewer requests."""


class Refused(QueryFailed):
    """It cannot evaluate the query, or not over so long a range."""


class BadData(Refused):
    """It never will for these samples, as when a join has duplicates."""


class Denied(QueryFailed):
    """It does not accept the credentials."""


class PrometheusApi(Client):
    """Its errors name the server and the cause, and no secret."""

    _url_option, _header_option, _usual_port = "--prometheus", "--header", 9090
    _timeout = 130.0  # Prometheus itself gives up after two minutes, and says so.
    _has_answered, _extra_arguments = False, _WHOLE_ANSWERS

    def query_range(self, query: str, start: int, end: int, step: int) -> dict[str, Any]:
        """The answer, for times in milliseconds. Raises `QueryFailed`."""
        times = {"start": start, "end": end, "step": step}
        arguments = {name: f"{ms / 1000:.3f}".removesuffix(".000") for name, ms in times.items()}
        try:
            headers = self._next_headers()
        except NoToken as error:
            raise Denied(str(error)) from None
        answer = self._ask(arguments | {"query": query}, _UNCACHED | headers)
        if len(answer.body) > MAX_DOCUMENT_BYTES:
            raise Refused(f"the answer of {self.url} is over {MAX_DOCUMENT_BYTES >> 20} MiB")
        try:
            document = orjson.loads(answer.body)
        except orjson.JSONDecodeError:
            document = None
        match answer.status, document:
            case 200, {"status": "success"} if document.get("isPartial"):
                raise QueryFailed(f"{self.url} has only a part of the answer", may_pass=True)
            case 200, {"status": "success"}:
                self._has_answered = True
                return document
        reason = self._without_secrets(_explanation(answer, document), headers)
        raise self._failure(query, answer, document, reason)

    def _ask(self, arguments: dict[str, str], headers: dict[str, str]) -> Answer:
        """Without the extra arguments, once the server has objected to one."""

        def ask(extra: dict[str, str]) -> Answer:
            path = "api/v1/query_range"
            return self._server.ask(path, headers, MAX_DOCUMENT_BYTES, arguments | extra)

        try:
            answer = ask(extra := self._extra_arguments)
            if answer.status == 400 and any(name.encode() in answer.body for name in extra):
                answer = ask({})
                self._extra_arguments = {} if answer.status == 200 else extra
        except NoAnswer as error:
            advice = "; pass its authority as --tls-ca" if "VERIFY_FAILED" in str(error) else ""
            message = f"no answer from {self.url}: {error}{advice}"
            raise QueryFailed(message, may_pass=self._has_answered) from None
        return answer

    def _failure(self, query: str, answer: Answer, document: Any, reason: str) -> QueryFailed:
        status, pause = answer.status, answer.retry_after
        shown = reason and f": {quoted(reason, _MAX_REASON)}"
        said = f"{self.url} answers {status}{answer.route}{shown}"
        is_timeout = status == 504 or (
            isinstance(document, dict) and document.get("errorType") == "timeout"
        )
        if status in (401, 403):
            return Denied(
                f"{said}; check the bearer token, the login in the URL, "
                "or a --header such as X-Scope-OrgID"
            )
        if status == 429:
            return Throttled(said, True, pause)
        if status in _REFUSALS or is_timeout:
            if pause or (status == 422 and _STORE_AWAY.search(reason)):
                return QueryFailed(said, True, pause)
            refusal = BadData if _BAD_DATA.search(reason) else Refused
            message = f"{self.url} refuses {quoted(query, 200)}{shown}" if reason else said
            return refusal(message, may_pass=is_timeout)
        if status >= 500 or status == 408 or self._has_answered:
            return QueryFailed(said, True, pause)
        return QueryFailed(
            f"{said}, and not as Prometheus does; "
            "--prometheus takes the URL that comes before /api/v1"
        )


def _explanation(answer: Answer, document: Any) -> str:
    """In the words of Prometheus, Google or Amazon, or as the plain text of a query frontend."""
    match document:
        case {"error": str(text)} | {"error": {"message": str(text)}} | {"message": str(text)}:
            return text
    # A gateway's text about a login may quote it in any form.
    is_plain = answer.status not in (200, 401, 403) and not answer.body.lstrip().startswith(b"<")
    return answer.body.decode(errors="replace").strip() if is_plain else ""
