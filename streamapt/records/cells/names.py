"""What the name of a column or field says about its job."""

import re
import unicodedata
from fnmatch import fnmatchcase
from functools import lru_cache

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
_IDENTIFIER = re.compile(
    r"(?:item|host|event|trigger|user|device|sensor|node|group|session|trace|span|request|job"
    r"|task|process|thread|p|t|u)id|port"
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


@lru_cache(1 << 14)
def matches(pattern: str, name: str) -> bool:
    """Whether a name that the user gave, in which `*` stands for any text, means this field.

    >>> matches("CPU load", "cpu_load"), matches("go_*", "go_threads"), matches("go_*", "goals")
    (True, True, False)
    """
    if "*" not in pattern:
        return fold(pattern) == fold(name)
    return fnmatchcase(name.casefold(), re.sub(r"[\[?]", r"[\g<0>]", pattern.casefold()))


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
    return _last_word(name) in ("id", "uuid") or _BOOKKEEPING.fullmatch(fold(name)) is not None


def why_not_measured(name: str, time: str | None) -> str | None:
    """Why a field of numbers in a tool's export is no measurement, if its name says so.

    >>> [why_not_measured(name, "clock") for name in ("itemid", "responseCode", "ns", "humid")]
    ['a label or identifier', 'a code; --categorical watches it', 'a part of the time', None]
    """
    if is_bookkeeping(name) or _IDENTIFIER.fullmatch(fold(name)):
        return "a label or identifier"
    if _last_word(name) == "code":
        return "a code; --categorical watches it"
    # Zabbix gives a time as the seconds in "clock" and the nanoseconds in "ns".
    return "a part of the time" if (fold(name), fold(time or "")) == ("ns", "clock") else None


def _last_word(name: str) -> str:
    return "".join(_WORD.findall(name)[-1:]).casefold()
