"""Reading options from a TOML file."""

import codecs
import tomllib
from collections.abc import Collection, Mapping
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from streamapt.records.record import quoted
from streamapt.service.errors import ServiceError

MAX_BYTES = 1 << 20


class Table(NamedTuple):
    """A part of the file, and the words that say which."""

    where: str
    entries: Mapping[str, object]
    labels: Mapping[str, str] = {}


class Config(NamedTuple):
    """A file's options at the top level, its queries as texts or tables, and its other tables."""

    options: dict[str, str | list[str]]
    queries: list[str | Table]
    matches: list[Table]
    maintenance: list[Table]


def read_config(path: Path, repeatable: Mapping[str, bool]) -> Config:
    """The file, with its options as `spelled` gives them.

    Raises:
        ServiceError: Its message never quotes a value, which might be a password.
    """
    entries = _parse(path)
    queries = _listed(entries.pop("query", [])) if "query" in repeatable else []
    matches, windows = (_listed(entries.pop(kind, [])) for kind in ("match", "maintenance"))
    for written, value in entries.items():
        if isinstance(value, dict):
            raise ServiceError(f"{path}: options belong at the top level, not in [{written}]")
    return Config(
        spelled(Table(str(path), entries), {**repeatable, "match": True, "maintenance": True}),
        [
            str(each) if isinstance(each, str | int | float) else _table(path, "query", n, each)
            for n, each in enumerate(queries, 1)
        ],
        [_table(path, "match", n, each) for n, each in enumerate(matches, 1)],
        [_table(path, "maintenance", n, each) for n, each in enumerate(windows, 1)],
    )


def spelled(
    table: Table, repeatable: Mapping[str, bool], elsewhere: Collection[str] = ()
) -> dict[str, str | list[str]]:
    """A table's options as a command line would spell them, so that both are checked alike.

    Args:
        repeatable: For each option's name, with underscores, whether it may have several values.
        elsewhere: The options of the top level, which TOML puts in any table that is above them.
    """
    options: dict[str, str | list[str]] = {}
    for written, value in table.entries.items():
        name = written.replace("-", "_")
        if name not in repeatable and name in elsewhere:
            raise ServiceError(f"{table.where}: {written} is for all keys; put it above any table")
        if name not in repeatable:
            close = get_close_matches(name.lower(), repeatable, n=1)
            hint = f"; did you mean {close[0].replace('_', '-')!r}?" if close else ""
            raise ServiceError(f"{table.where}: unknown option {quoted(written)}{hint}")
        if name in options:
            raise ServiceError(f"{table.where}: {written} is set twice")
        values = _listed(value) if repeatable[name] else [value]
        if not all(isinstance(item, str | int | float | date) for item in values):
            raise ServiceError(f"{table.where}: {written} takes a text or a number")
        texts = [str(item) for item in values]
        options[name] = texts if repeatable[name] else texts[0]
    return options


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]


def _table(path: Path, kind: str, number: int, entries: object) -> Table:
    if not isinstance(entries, dict):
        raise ServiceError(f"{path}: write each {kind} as a table, below a line [[{kind}]]")
    title = entries.get("name" if kind == "query" else "key")
    where = f"{path}: [[{kind}]] {quoted(title) if title else f'number {number}'}"
    labels = entries.pop("labels", {})
    if not (isinstance(labels, dict) and all(type(x) in (str, int) for x in labels.values())):
        raise ServiceError(f'{where}: labels takes names with texts, such as {{ team = "web" }}')
    return Table(where, entries, {name: str(value) for name, value in labels.items()})


def _parse(path: Path) -> dict[str, object]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise ServiceError(f"{path} is too large for a configuration file")
        # TOML is UTF-8, but Windows tools like to add a byte-order mark, or to write UTF-16.
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise ServiceError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise ServiceError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ServiceError(f"{path} is not valid TOML: {error}") from None
