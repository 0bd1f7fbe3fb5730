"""A server that is asked over HTTP, with its secrets kept out of every message."""

import base64
import ssl
import urllib.error
import urllib.request
from collections.abc import Mapping
from http.client import HTTPException
from urllib.parse import unquote, urlencode, urlsplit

# Proxies commonly refuse a longer address, and some refuse a POST.
_MAX_URL_LENGTH = 4000


class NoAnswer(Exception):
    """The server could not be reached, or did not finish its answer."""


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
        self._timeout, self._tls = timeout, tls

    def ask(
        self,
        path: str,
        headers: Mapping[str, str],
        limit: int,
        arguments: Mapping[str, str] | None = None,
    ) -> tuple[int, bytes]:
        """The status, and the body up to one byte over `limit`. No header follows a redirect."""
        url, form = f"{self.url}/{path}", urlencode(arguments or {})
        if len(url) + len(form) > _MAX_URL_LENGTH and form:
            request = urllib.request.Request(url, form.encode())
        else:
            request = urllib.request.Request(f"{url}?{form}" if form else url)
        for name, value in {"Authorization": self.login, **headers}.items():
            if value:
                request.add_unredirected_header(name, value)
        try:
            try:
                response = urllib.request.urlopen(request, timeout=self._timeout, context=self._tls)
            except urllib.error.HTTPError as error:
                response = error
            with response:
                return response.status, response.read(limit + 1)
        except (OSError, HTTPException, UnicodeError) as error:
            raise NoAnswer(str(getattr(error, "reason", error))) from None
