"""`--config`: a file's options as a command's defaults, and its tables as some keys' settings."""

import re
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from streamapt.cli import detector
from streamapt.cli.options import FILE, Command, Duration
from streamapt.records.record import quoted
from streamapt.service.config import Table, read_config, spelled
from streamapt.service.defaults import OUR_LABELS
from streamapt.service.errors import ServiceError

if TYPE_CHECKING:
    from streamapt.prometheus.queries import Query
    from streamapt.service.keys.overrides import Override

_LABEL_NAME = re.compile(r"(?!__)[A-Za-z_][A-Za-z0-9_]*")
_MAX_NAME = 100
# What a backtest must not share with the service that the file is for.
_LIVE = ("state", "metrics_port", "metrics_host")


class Match(NamedTuple):
    """A `[[match]]` or a `[[maintenance]]`. Its `options` are arguments of `Monitor`."""

    key: str
    options: Mapping[str, Any]
    labels: Mapping[str, str]
    accepts: bool = False


class QueryTable(NamedTuple):
    """A `[[query]]`. Its `options` are arguments of `Monitor`."""

    name: str
    expr: str
    step: float | None
    options: Mapping[str, Any]
    labels: Mapping[str, str]


def config_option(*services: click.Command) -> Callable[[Command], Command]:
    """Adds --config, whose parameter is the file's matches.

    Args:
        services: For a backtest, the commands whose files it reads. It passes over the options
            that only they have.
    """

    def load(context: click.Context, option: click.Parameter, path: Path | None) -> list[Match]:
        try:
            return [] if path is None else _load(path, context, services)
        except ServiceError as error:
            raise click.UsageError(str(error)) from None

    text = "The TOML file of watch or serve." if services else "A TOML file of these options."
    return click.option("--config", "matches", type=FILE, is_eager=True, callback=load, help=text)


def overrides_from(params: Mapping[str, Any], queries: "list[Query]") -> "list[Override]":
    """One for each query, and then one for each match."""
    from streamapt.service.keys.overrides import Override

    tables = {each.name: each for each in params.get("query", ()) if isinstance(each, QueryTable)}
    overrides = [
        Override(table.options, table.labels, query=query)
        if (table := tables.get(query.name))
        else Override({}, {}, query=query)
        for query in queries
    ]
    return overrides + [
        Override(m.options, m.labels, m.key, accepts=m.accepts) for m in params["matches"]
    ]


def _load(path: Path, context: click.Context, services: tuple[click.Command, ...]) -> list[Match]:
    known = {
        option.name: option
        for command in (*services, context.command)
        for option in command.params
        if isinstance(option, click.Option) and option.name and not option.is_eager
    }
    config = read_config(path, {name: option.multiple for name, option in known.items()})
    defaults: dict[str, Any] = dict(config.options)
    if config.queries:
        defaults["query"] = [
            each if isinstance(each, str) else _query(each, known, context)
            for each in config.queries
        ]
        names = [each.name for each in defaults["query"] if isinstance(each, QueryTable)]
        names += {each.strip() for each in config.queries if isinstance(each, str)}
        if twice := [name for name in names if names.count(name) > 1]:
            raise ServiceError(f"{path}: two queries are called {quoted(twice[0])}")
    if services:
        # Only Kafka has Avro, and a file of its records has to tell its own format.
        live = (*_LIVE, "format") if defaults.get("format") == "avro" else _LIVE
        defaults = {name: value for name, value in defaults.items() if name not in live}
    context.default_map = defaults
    matches = [_match(table, known, context) for table in config.matches]
    return matches + [_maintenance(table) for table in config.maintenance]


def _query(table: Table, known: Mapping[str, click.Option], context: click.Context) -> QueryTable:
    texts = spelled(table, _repeatable(known, "name", "expr", "step"), known)
    name, expr = (_required(table, texts, part).strip() for part in ("name", "expr"))
    if len(name) > _MAX_NAME or not name.isprintable() or ": " in name or name == "*":
        raise ServiceError(
            f"{table.where}: a name is one line of up to {_MAX_NAME} characters, "
            "with no colon before a space"
        )
    step = None
    if "step" in texts:
        try:
            step = Duration(least=0.001).convert(texts["step"], None, context)
        except click.BadParameter as error:
            raise ServiceError(f"{table.where}: step: {error.message}") from None
    return QueryTable(name, expr, step, _options(table, texts, known, context), _labels(table))


def _match(table: Table, known: Mapping[str, click.Option], context: click.Context) -> Match:
    texts = spelled(table, _repeatable(known, "key"), known)
    key = _required(table, texts, "key")
    return Match(key, _options(table, texts, known, context), _labels(table))


def _maintenance(table: Table) -> Match:
    times = {name: table.entries.get(name) for name in ("start", "end")}
    rest = {name: value for name, value in table.entries.items() if name not in times}
    key = spelled(
        table._replace(entries=rest), dict.fromkeys(("key", "accept", *times), False)
    ).get("key")
    if not isinstance(accepts := table.entries.get("accept", False), bool):
        raise ServiceError(f"{table.where}: accept takes true or false, without quotes")
    window = []
    for name, time in times.items():
        if not (isinstance(time, datetime) and time.tzinfo):
            raise ServiceError(
                f"{table.where}: {name} takes a time with its zone and no quotes, "
                "such as 2026-03-01T22:00:00Z"
            )
        window.append(time.timestamp())
    if window[0] >= window[1]:
        raise ServiceError(f"{table.where}: start must be before end")
    return Match(str(key or "*"), {"maintenance": (tuple(window),)}, {}, accepts)


def _repeatable(known: Mapping[str, click.Option], *own: str) -> dict[str, bool]:
    by_key = {name: known[name].multiple for name in detector.BY_KEY}
    return by_key | dict.fromkeys((*own, "labels"), False)


def _required(table: Table, texts: Mapping[str, Any], name: str) -> str:
    if not texts.get(name, "").strip():
        raise ServiceError(f"{table.where} has no {name}")
    return texts[name]


def _options(
    table: Table,
    texts: Mapping[str, Any],
    known: Mapping[str, click.Option],
    context: click.Context,
) -> dict[str, Any]:
    """Each goes through its flag's own type, so that both are checked alike."""
    params = {}
    for name in texts.keys() & detector.BY_KEY:
        try:
            params[name] = known[name].type_cast_value(context, texts[name])
        except click.BadParameter as error:
            written = name.replace("_", "-")
            raise ServiceError(f"{table.where}: {written}: {error.message}") from None
    try:
        return detector.own_options(params)
    except ValueError as error:
        raise ServiceError(f"{table.where}: {error}") from None


def _labels(table: Table) -> Mapping[str, str]:
    for name in table.labels:
        if name in OUR_LABELS:
            raise ServiceError(f"{table.where}: the label {name} is one that streamapt sets")
        if not _LABEL_NAME.fullmatch(name):
            raise ServiceError(
                f"{table.where}: {quoted(name)} cannot name a label; use letters, digits and _"
            )
    return table.labels
