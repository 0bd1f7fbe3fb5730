"""What the clients of Prometheus and Alertmanager share: an address and credentials."""

import re
import ssl
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import ClassVar

from streamapt.http_client import Server
from streamapt.records.record import InputError

_HEADER = re.compile(r"([\w!#$%&'*+.^`|~-]+):[ \t]*([!-~][ -~]*)", re.ASCII)
_TOKEN = re.compile(r"[!-~]+")
_LEAST_SECRET = 4  # A shorter header is no secret, and may well be a part of any sentence.


class NoToken(Exception):
    """The bearer token cannot be read, or is none."""


class Client:
    """Its errors name the option at fault, and no secret.

    Args:
        headers: Each as "Name: value".
        token: A bearer token, or a file that is read for one at each request.

    Raises:
        InputError: An argument is unfit.
    """

    _url_option: ClassVar[str]
    _header_option: ClassVar[str]
    _usual_port: ClassVar[int]
    _timeout: ClassVar[float]

    def __init__(
        self,
        url: str,
        headers: Sequence[str] = (),
        token: str | Path | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        option, for_headers, port = self._url_option, self._header_option, self._usual_port
        try:
            self._server = Server(url, self._timeout, tls)
        except ValueError:
            raise InputError(f"{option} takes a URL such as http://localhost:{port}") from None
        if "?" in url or "#" in url:
            raise InputError(f"{option} takes no ? or #; in a password, write %3F or %23")
        self.url, self._token = self._server.url, token
        self._headers: dict[str, str] = {}
        for header in headers:
            if not (parts := _HEADER.fullmatch(header.strip())):
                raise InputError(f"{for_headers} takes 'Name: value', in ASCII and on one line")
            self._headers[parts[1].title()] = parts[2]
        if sum(map(bool, (self._server.login, token, "Authorization" in self._headers))) > 1:
            raise InputError(
                f"give one of a bearer token, a login in the URL, or such a {for_headers}"
            )

    def _next_headers(self) -> dict[str, str]:
        """Those of the next request. Raises `NoToken`."""
        token = self._token
        if isinstance(token, Path):
            try:
                token = token.read_text("utf-8-sig", "replace")
            except OSError as error:
                raise NoToken(f"cannot read {self._token}: {error.strerror}") from None
        if token is None:
            return self._headers
        if not _TOKEN.fullmatch(token.strip()):
            raise NoToken("the bearer token is empty, or is not one word in ASCII")
        return self._headers | {"Authorization": f"Bearer {token.strip()}"}

    def _without_secrets(self, text: str, headers: Mapping[str, str]) -> str:
        """What a server said to a request with these headers, fit to be shown."""
        for header in self._server.login, *headers.values():
            if len(secret := header.rpartition(" ")[2]) >= _LEAST_SECRET:
                text = text.replace(secret, "…")
        return text
