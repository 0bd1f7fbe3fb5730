"""The unit every reader produces, the error for input that is not one, and the limits."""

from typing import NamedTuple

# Each limit lies far above real use and exists so that wrong input is refused at once.
MAX_RECORD_BYTES = 1 << 20
MAX_DEPTH = 64
MAX_NAME_LENGTH = 1024
MAX_COLUMNS = 20_000
MAX_DOCUMENT_BYTES = 256 << 20


class Record(NamedTuple):
    """One observation: whose it is, when in epoch seconds, and its features.

    A value is a float, None if it is missing, or text: a category, or something that stood where
    a number belongs, which a monitor skips.
    """

    key: str | None
    time: float | None
    values: dict[str, float | str | None]


class RecordError(ValueError):
    """One record cannot be used; those after it may be fine.

    `reason` is one of `REASONS`, short and bounded so that it can label a metric.
    """

    REASONS = (
        "undecodable",
        "oversized",
        "too_deep",
        "too_many_features",
        "bad_time",
        "bad_key",
    )

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason

    def __reduce__(self) -> tuple[type["RecordError"], tuple[str, str]]:
        return type(self), (self.reason, str(self))


class InputError(ValueError):
    """The input as a whole cannot be read. The message names the cause and what settles it."""


def quoted(value: object, limit: int = 60) -> str:
    """A user's value as it appears in a message: short, and with control characters escaped."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 1] + "…"
