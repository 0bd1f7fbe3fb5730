"""InfluxDB line protocol: `cpu,host=a user=0.5,idle=99i 1710403200000000000`."""

import re
from collections.abc import Iterator
from itertools import islice

from streamapt.records.fields import Fields
from streamapt.records.formats.format import Decoded, Format, Framing, Samples, Value
from streamapt.records.record import MAX_RECORD_BYTES, RecordError, quoted
from streamapt.records.stream import Numbered, good

_WORD = r"(?:[^\\, ]++|\\.)++"
_NAME = r"(?:[^\\,= ]++|\\.)++"
_OPEN_TEXT = r'"(?:[^"\\]++|\\[\s\S])*+'
_VALUE = rf'{_OPEN_TEXT}"|[^", ]++'
_TAG = re.compile(rf",({_NAME})=({_WORD})")
_FIELD = re.compile(rf",({_NAME})=({_VALUE})")
_LINE = re.compile(
    rf"(?P<name>{_WORD})(?P<tags>(?:,{_NAME}={_WORD})*+) ++"
    rf"(?P<fields>{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)(?: ++(?P<time>-?[0-9]++))?"
)
_UNFINISHED = re.compile(
    rf"\s*+(?!#){_WORD}(?:,{_NAME}={_WORD})*+ ++(?:{_NAME}=(?:{_VALUE}),)*+{_NAME}={_OPEN_TEXT}\\?"
)
# What the further lines of a text are read after, to see whether they end it.
_IN_A_TEXT = 'm f="'
_LINES_PER_POINT = 1000
_NUMBER = re.compile(r"([-+]?\d++)[iu]|[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?", re.ASCII)
_FLAGS = {"t": 1.0, "true": 1.0, "f": 0.0, "false": 0.0}
_ESCAPED_IN_NAME = re.compile(r"\\([,= \\])")
_ESCAPED_IN_TEXT = re.compile(r'\\(["\\])')
_LINES_TO_TELL = 10


class LineProtocol(Format):
    """A measurement and its tags are a series, and its fields are the features."""

    name = "influx"
    framing = Framing.LINES
    in_messages = True

    def __init__(self, fields: Fields) -> None:
        super().__init__(fields)
        self._in_statements = False

    @staticmethod
    def recognises(start: str) -> bool:
        lines = map(str.strip, good(LineProtocol.join_lines(enumerate(start.split("\n")))))
        points = list(islice((line for line in lines if line and line[0] != "#"), _LINES_TO_TELL))
        return sum(map(_is_point, points)) >= max(1, len(points) / 2)

    @staticmethod
    def join_lines(lines: Iterator[Numbered[str]]) -> Iterator[Numbered[str]]:
        """A field's text may have line breaks. A quote that is never closed costs only its line."""
        put_back: list[Numbered[str]] = []

        def take() -> Numbered[str] | None:
            return put_back.pop() if put_back else next(lines, None)

        while item := take():
            number, line = item
            if isinstance(line, str) and '="' in line and _UNFINISHED.fullmatch(line):
                rest = list(_rest_of_point(iter(take, None)))
                whole = "\n".join([line, *good(rest)])
                if _LINE.fullmatch(whole.strip()):
                    line = whole
                else:
                    put_back += reversed(rest)
            yield number, line

    def decode(self, unit: str) -> Iterator[Decoded]:
        line = unit.strip()
        # `influx_inspect export` starts with the statements that create the databases.
        self._in_statements = line == "# DDL" or (self._in_statements and line != "# DML")
        if line and line[0] != "#" and not self._in_statements:
            yield _point(line)


def _rest_of_point(lines: Iterator[Numbered[str]]) -> Iterator[Numbered[str]]:
    """Up to the line that leaves no text open, or that plainly is another point."""
    length = 0
    for number, line in islice(lines, _LINES_PER_POINT):
        yield number, line
        if isinstance(line, RecordError) or (length := length + len(line)) > MAX_RECORD_BYTES:
            return
        point = _LINE.fullmatch(line.strip())
        if (point and point["time"]) or not _UNFINISHED.fullmatch(_IN_A_TEXT + line):
            return


def _point(line: str) -> Samples:
    parts = _LINE.fullmatch(line)
    if parts is None:
        raise RecordError("undecodable", f"{quoted(line)} is not line protocol")
    tags = {_plain(name): _plain(value) for name, value in _TAG.findall(parts["tags"])}
    values = {_plain(name): _value(text) for name, text in _FIELD.findall("," + parts["fields"])}
    return Samples.one(_plain(parts["name"]), tags, parts["time"], values)


def _is_point(line: str) -> bool:
    try:
        return line[0] not in '{["' and bool(_point(line))
    except RecordError:
        return False


def _plain(name: str) -> str:
    return _ESCAPED_IN_NAME.sub(r"\1", name) if "\\" in name else name


def _value(text: str) -> Value:
    if found := _NUMBER.fullmatch(text):
        return float(found[1] or text)
    if text[0] == '"':
        return _ESCAPED_IN_TEXT.sub(r"\1", text[1:-1])
    if text.lower() in _FLAGS:
        return _FLAGS[text.lower()]
    raise RecordError("undecodable", f"{quoted(text)} is no number, flag or quoted text")
