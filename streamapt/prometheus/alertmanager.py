"""Posting alerts to an Alertmanager."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import orjson

from streamapt.http_client import NoAnswer
from streamapt.prometheus.login import Client, NoToken
from streamapt.records.record import quoted

_MAX_ANSWER = 4096


class Notice(NamedTuple):
    """An alert as Alertmanager takes it. It fires until `ends_at`, and is known by its labels."""

    labels: Mapping[str, str]
    annotations: Mapping[str, str]
    link: str
    starts_at: float
    ends_at: float


class NotPosted(Exception):
    """The alerts may not have arrived. The message names the server and the cause, and no secret.

    Attributes:
        retry_after: The seconds for which the server wants to be left alone.
    """

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class Alertmanager(Client):
    """One peer."""

    _url_option, _header_option, _usual_port = "--alertmanager", "--alertmanager-header", 9093
    _timeout = 10.0  # as Prometheus has it

    def post(self, notices: Sequence[Notice]) -> None:
        """Raises `NotPosted`."""
        try:
            headers = self._next_headers()
            document = orjson.dumps(list(map(_plain, notices)))
            answer = self._server.ask("api/v2/alerts", headers, _MAX_ANSWER, json=document)
        except NoToken as error:
            raise NotPosted(str(error)) from None
        except NoAnswer as error:
            is_untrusted = "VERIFY_FAILED" in str(error)
            advice = "; pass its authority as --alertmanager-tls-ca" if is_untrusted else ""
            raise NotPosted(f"no answer from {self.url}: {error}{advice}") from None
        is_html = answer.body.lstrip().startswith(b"<")  # as a gateway's form for logging in is
        if answer.status // 100 == 2 and not is_html:
            return
        if answer.status in (401, 403):
            reason = "check the login in the URL, or the --alertmanager-* options"
        elif answer.status in (404, 405) or answer.status < 400:
            reason = "--alertmanager takes the URL that comes before /api/v2"
        else:
            text = "" if is_html else answer.body.decode(errors="replace").strip()
            reason = quoted(self._without_secrets(text, headers), 500)
        said = f"{self.url} answers {answer.status}{answer.route}: {reason}"
        raise NotPosted(said, answer.retry_after)


def _plain(notice: Notice) -> dict[str, object]:
    return {
        "labels": notice.labels,
        "annotations": notice.annotations,
        "startsAt": datetime.fromtimestamp(notice.starts_at, UTC),
        "endsAt": datetime.fromtimestamp(notice.ends_at, UTC),
        **({"generatorURL": notice.link} if notice.link else {}),
    }
