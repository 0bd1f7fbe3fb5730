"""What the name of a column or field says about its job."""

import re
import unicodedata

# In order of preference, for a record that has several.
TIME_NAMES = ("timestamp", "time", "datetime", "eventtime", "ts", "date", "epoch", "ds")

_SPACING = re.compile(r"[\s_@-]+")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W_A-Z]+|[A-Z][^\W_A-Z]*")
_TIME_UNITS = r"(?:utc|local|unix|epoch|iso|s|sec|seconds|ms|millis|us|ns|nano)*"
_TIME = re.compile(
    rf"(?:(?:unix|utc)?(?:{'|'.join(TIME_NAMES)}){_TIME_UNITS}|(?:created|updated)at)"
)
_BOOKKEEPING = re.compile(
    r"|#|index|idx|row|rownumber|unnamed:?\d*|seq|sequence|offset|partition|version"
    r"|labels?|target|class|(?:is)?(?:anomaly|outlier)|changepoint"
)


def tidy(text: str) -> str:
    """Text without what the eye cannot see: padding, and how an accent or a space is encoded."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")
    return text.strip(" \t\r\n\0\ufeff")


def fold(name: str) -> str:
    """A name without its letter case and spacing.

    >>> fold(" Water_Flow ") == fold("water flow")
    True
    """
    return _SPACING.sub("", tidy(name)).casefold()


def time_rank(name: str) -> int | None:
    """How likely a field of this name is to be the time, 0 being the most; None if it is not."""
    folded = fold(name)
    if folded in TIME_NAMES:
        return TIME_NAMES.index(folded)
    bare = re.sub(r"[()\[\]]", "", folded)
    # "time_ms" is as often a duration, which is a thing to watch.
    is_time = _TIME.fullmatch(bare) and not re.fullmatch(r"time(?:s|sec|seconds|[mun]s)", bare)
    return len(TIME_NAMES) if is_time else None


def is_bookkeeping(name: str) -> bool:
    """Whether a field is a label, an identifier or a row number rather than a measurement.

    >>> [is_bookkeeping(name) for name in ("Label", "userId", "host_id", "humid", "heat index")]
    [True, True, True, False, False]
    """
    last_word = "".join(_WORD.findall(name)[-1:]).casefold()
    return last_word in ("id", "uuid") or _BOOKKEEPING.fullmatch(fold(name)) is not None
