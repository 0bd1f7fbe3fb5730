"""A server that is asked over HTTP, with its secrets kept out of every message."""

import base64
import gzip
import ssl
import time
import urllib.error
import urllib.request
import zlib
from collections.abc import Mapping
from email.utils import parsedate_to_datetime
from http.client import HTTPException, IncompleteRead
from typing import Any, NamedTuple
from urllib.parse import unquote, urlencode, urlsplit

# Proxies commonly refuse a longer address, and some refuse a POST.
_MAX_URL_LENGTH = 4000
# A server that asks for a longer pause is more likely wrong than gone for so long.
_MAX_RETRY_AFTER = 900.0


class NoAnswer(Exception):
    """The server could not be reached, or did not finish its answer."""


class Answer(NamedTuple):
    """What a server said.

    Attributes:
        retry_after: The seconds for which it wants to be left alone.
        route: Words that name the proxy which it came through, and which may have made it up.
    """

    status: int
    body: bytes
    retry_after: float
    route: str


class _Redirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow with a GET, whose success says nothing of the JSON that it dropped."""

    def redirect_request(self, req: Any, *arguments: Any, **options: Any) -> Any:
        if req.get_header("Content-type") == "application/json":
            return None
        return super().redirect_request(req, *arguments, **options)


class Server:
    """A user and a password in its URL are sent as basic authentication.

    Attributes:
        url: The base of its paths, which is safe to show.
        login: The value of the Authorization header, or "".

    Raises:
        ValueError: The URL is none. It is not quoted, since it may have a password in it.
    """

    def __init__(self, url: str, timeout: float, tls: ssl.SSLContext | None = None) -> None:
        parts = urlsplit(url)
        is_usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        is_plain = url.isascii() and url.isprintable() and " " not in url
        if not (is_usable and is_plain) or "@" in parts.path:  # as when a password has a slash
            raise ValueError("not a URL")
        login, _, host = parts.netloc.rpartition("@")
        self.url = f"{parts.scheme}://{host}{parts.path.rstrip('/')}"
        self.login = login and f"Basic {base64.b64encode(unquote(login).encode()).decode()}"
        self._timeout = timeout
        self._opener = urllib.request.build_opener(
            urllib.request.HTTPSHandler(context=tls), _Redirects
        )

    def ask(
        self,
        path: str,
        headers: Mapping[str, str],
        limit: int,
        arguments: Mapping[str, str] | None = None,
        json: bytes | None = None,
    ) -> Answer:
        """The answer, with its body up to one byte over `limit`. No header follows a redirect.

        With `json` to post, a redirect is itself the answer.
        """
        url, form = f"{self.url}/{path}", urlencode(arguments or {})
        if json is not None:
            request = urllib.request.Request(url, json, {"Content-Type": "application/json"})
        elif len(url) + len(form) > _MAX_URL_LENGTH and form:
            request = urllib.request.Request(url, form.encode())
        else:
            request = urllib.request.Request(f"{url}?{form}" if form else url)
        usual = {"Authorization": self.login, "Accept-Encoding": "gzip"}
        for name, value in {**usual, **headers}.items():
            if value:
                request.add_unredirected_header(name, value)
        try:
            try:
                response = self._opener.open(request, timeout=self._timeout)
            except urllib.error.HTTPError as error:
                response = error
            with response:
                pause = _seconds(response.headers.get("Retry-After", ""))
                return Answer(response.status, _body(response, limit), pause, self._route(request))
        except (OSError, HTTPException, UnicodeError, EOFError, zlib.error) as error:
            reason, route = getattr(error, "reason", error), self._route(request)
            if route and isinstance(error, urllib.error.URLError) and _is_unreached(reason):
                raise NoAnswer(f"the proxy {request.host} cannot be reached: {reason}") from None
            raise NoAnswer(f"{reason}{route}") from None

    def _route(self, request: urllib.request.Request) -> str:
        """A request's host becomes that of the proxy which the environment names for it."""
        is_direct = request.host == unquote(urlsplit(self.url).netloc)
        return "" if is_direct else f" (through the proxy {request.host})"


def _body(response: Any, limit: int) -> bytes:
    if response.headers.get("Content-Encoding", "").lower() == "gzip":
        return gzip.GzipFile(fileobj=response, mode="rb").read(limit + 1)
    body = response.read(limit + 1)
    if len(body) <= limit and response.length:
        raise IncompleteRead(body, response.length)
    return body


def _is_unreached(reason: object) -> bool:
    """Whether the system made no connection, unlike a tunnel or TLS that fails within one."""
    is_system_error = isinstance(reason, OSError) and not isinstance(reason, ssl.SSLError)
    return is_system_error and getattr(reason, "errno", None) is not None


def _seconds(retry_after: str) -> float:
    """The header holds either seconds or a date."""
    try:
        if retry_after.strip().replace(".", "", 1).isdigit():
            seconds = float(retry_after)
        else:
            seconds = parsedate_to_datetime(retry_after).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0
    return min(max(seconds, 0.0), _MAX_RETRY_AFTER)
