"""The errors that no retry can cure, each put as what the operator has to change."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from kafka import errors

from streamapt.service.errors import ServiceError
from streamapt.service.kafka import clients
from streamapt.service.kafka.settings import Settings


@contextmanager
def refusals_are_fatal(settings: Settings) -> Iterator[None]:
    """Turn such errors into a `ServiceError`."""
    try:
        yield
    except errors.SaslAuthenticationFailedError as error:
        raise _login_refused(settings) from error
    except errors.TopicAuthorizationFailedError as error:
        raise _topics_denied(settings, error) from error
    except errors.GroupAuthorizationFailedError as error:
        raise denied(f"Read on the group {settings.group!r}") from error
    except errors.TransactionalIdAuthorizationFailedError as error:
        prefix = f"{settings.group}:"
        raise denied(f"Write on transactional ids with the prefix {prefix!r}") from error
    except errors.AuthorizationError as error:
        raise ServiceError(f"the broker denied access: {error}") from error
    except errors.InvalidSessionTimeoutError as error:
        raise ServiceError(
            f"the broker does not allow a --session-timeout of {settings.session_timeout:g} s; "
            "see its group.min.session.timeout.ms and group.max.session.timeout.ms"
        ) from error
    except errors.InconsistentGroupProtocolError as error:
        raise ServiceError(
            f"another application is using the group {settings.group!r}; choose another --group"
        ) from error


@contextmanager
def needing(operation: str, topic: str) -> Iterator[None]:
    """Name the ACL that the block needs, which a broker's refusal does not."""
    try:
        yield
    except errors.TopicAuthorizationFailedError as error:
        raise denied(f"{operation} on the topic {topic!r}") from error


def _topics_denied(settings: Settings, error: Exception) -> ServiceError:
    """Outside `needing`, the input is read and the other topics are written."""
    topics = error.args[0] if error.args else settings.topic
    return denied(
        " and ".join(
            f"{'Read' if topic == settings.topic else 'Write'} on the topic {topic!r}"
            for topic in ([topics] if isinstance(topics, str) else sorted(topics))
        )
    )


def denied(acl: str) -> ServiceError:
    return ServiceError(f"the broker denied access; allow this user {acl}")


def check_connection(settings: Settings) -> None:
    """Raise a `ServiceError` that says why, if no broker lets a client in."""
    # The client reports every failure to connect as a timeout, and only logs the cause.
    causes: list[str] = []

    def note_cause(record: logging.LogRecord) -> bool:
        if isinstance(record.args, tuple):
            causes.extend(str(arg) for arg in record.args if isinstance(arg, Exception))
        return True

    logger = logging.getLogger("kafka.net.manager")
    logger.addFilter(note_cause)
    try:
        with refusals_are_fatal(settings), clients.admin(settings):
            pass
    except errors.KafkaError as error:
        cause = causes[0] if causes else str(error)
        # A broker hangs up as it refuses a login, and the client then often drops the answer.
        if settings.sasl and ("socket disconnected" in cause or "SaslAuthentication" in cause):
            raise _login_refused(settings) from error
        raise ServiceError(
            f"cannot connect to Kafka at {','.join(settings.brokers)} ({cause}); "
            "check the address and the TLS and SASL options"
        ) from error
    finally:
        logger.removeFilter(note_cause)


def _login_refused(settings: Settings) -> ServiceError:
    user = settings.sasl.username if settings.sasl else None
    hint = "the password" if settings.tls else "the password, and whether the broker needs --tls"
    return ServiceError(f"authentication failed for user {user!r}; check {hint}")
