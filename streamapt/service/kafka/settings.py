"""What a daemon is told at its start, checked before it connects to anything."""

import re
import ssl
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from streamapt.records.messages.decoder import Decoder
from streamapt.service.errors import ServiceError
from streamapt.service.events.options import Every
from streamapt.service.metrics.options import Exposure
from streamapt.service.paging.options import Paging
from streamapt.service.silence.presence import Limit

if TYPE_CHECKING:
    from streamapt.service.keys.overrides import Override

_ADDRESS = re.compile(r"(?:[\w.-]+|\[[\w:.%]+\])(?::(\d{1,5}))?")
_TOPIC = re.compile(r"[A-Za-z0-9._-]{1,249}")


@dataclass(frozen=True, kw_only=True)
class Sasl:
    mechanism: str
    username: str
    password: str = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `streamapt serve`, which describes them. Durations are in seconds."""

    brokers: tuple[str, ...]
    tls: ssl.SSLContext | None
    sasl: Sasl | None
    group: str
    topic: str
    alerts_topic: str
    state_topic: str
    dead_letter_topic: str
    every: Every | None
    decoder: Decoder
    monitor_options: Mapping[str, Any]
    overrides: Sequence["Override"]
    max_keys: int
    key_idle: float
    writes_ends: bool
    silence: Limit | None
    snapshot_interval: float
    session_timeout: float
    paging: Paging
    metrics_address: tuple[str, int] | None
    exposure: Exposure

    def __post_init__(self) -> None:
        for address in self.brokers:
            match = _ADDRESS.fullmatch(address)
            if match is None or int(match[1] or 0) > 65535:
                # Not quoted, in case it is a URL with a password in it.
                raise ServiceError("--brokers takes HOST:PORT, or several with commas between")
        if not self.group:
            raise ServiceError("--group is empty")
        topics = {
            "--topic": self.topic,
            "--alerts-topic": self.alerts_topic,
            "--state-topic": self.state_topic,
            "--dead-letter-topic": self.dead_letter_topic,
        }
        for option, name in topics.items():
            if not _TOPIC.fullmatch(name) or name in (".", ".."):
                raise ServiceError(
                    f"{name!r} cannot name a topic; give {option} up to 249 letters, digits, "
                    "dots, hyphens and underscores"
                )
            if len(same := [other for other in topics if topics[other] == name]) > 1:
                raise ServiceError(f"{' and '.join(same)} must name different topics")

    @property
    def has_distributions(self) -> bool:
        return self.decoder.fields.histograms or bool(self.every and self.every.distributions)

    @property
    def heartbeat_interval(self) -> float:
        return min(1.0, self.session_timeout / 3)
