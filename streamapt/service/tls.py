"""TLS for the connections that a service makes."""

import ssl
from pathlib import Path

from streamapt.service.errors import ServiceError


def tls_context(ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    """A context that verifies servers against `ca`, or else the system's authorities."""

    def no_passphrase() -> str:
        raise ServiceError("the TLS key has a passphrase; give --tls-key one without")

    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise ServiceError(f"{ca} holds no PEM certificate: {error}") from None
    # Python sets this from 3.13 on. It refuses any CA that plain `openssl req -x509` has made.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if cert is not None:
        try:
            context.load_cert_chain(cert, key, no_passphrase)
        except OSError as error:
            raise ServiceError(
                f"--tls-cert and --tls-key are not a PEM certificate and its key: {error}"
            ) from None
    elif key is not None:
        raise ServiceError("--tls-key needs --tls-cert")
    return context
