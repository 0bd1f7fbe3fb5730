"""The options that say what to ask of which Prometheus, for `watch` and for a backtest."""

import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import click

from streamapt.cli.config import QueryTable
from streamapt.cli.options import (
    FILE,
    Command,
    Duration,
    Lines,
    tls_from,
    tls_options,
    with_options,
)
from streamapt.durations import parse_duration
from streamapt.records import Fields
from streamapt.records.cells.times import TimeParser
from streamapt.records.record import InputError, RecordError
from streamapt.service.errors import ServiceError

if TYPE_CHECKING:
    from streamapt.prometheus.queries import Query
    from streamapt.records.source import Source


class _Queries(Lines):
    """A configuration file may give tables in place of texts."""

    def convert(self, value: Any, option: Any, context: Any) -> Any:
        return value if isinstance(value, QueryTable) else super().convert(value, option, context)


def prometheus_options(required: bool) -> Callable[[Command], Command]:
    """Adds the options that `queries_from` reads."""
    options = (
        click.option(
            "--prometheus",
            metavar="URL",
            required=required,
            envvar="STREAMAPT_PROMETHEUS",
            help="Prometheus, or a server with its API. USER:PASSWORD@ in it logs in.",
        ),
        click.option(
            "--query",
            type=_Queries(),
            metavar="PROMQL",
            required=required,
            multiple=True,
            help="Each series of its result gets a monitor; repeat for several.",
        ),
        click.option(
            "--step",
            type=Duration(least=0.001),
            default="60s",
            show_default=True,
            help="The time between a series' samples.",
        ),
        click.option(
            "--bearer-token",
            metavar="TOKEN",
            envvar="STREAMAPT_BEARER_TOKEN",
            help="Best given as STREAMAPT_BEARER_TOKEN, where ps does not show it.",
        ),
        click.option("--bearer-token-file", type=FILE, help="A file to read it from each time."),
        click.option(
            "--header",
            type=Lines(),
            metavar="'NAME: VALUE'",
            multiple=True,
            envvar="STREAMAPT_HEADER",
            help="A header to send, such as X-Scope-OrgID; repeat for several.",
        ),
        tls_options,
    )
    return lambda command: with_options(command, options)


def range_options(command: Command) -> Command:
    """Add the options that `backtest_from` reads besides."""
    options = (
        click.option(
            "--start",
            metavar="WHEN",
            default="14d",
            show_default=True,
            help="Where the query's range starts: a time, or how long ago.",
        ),
        click.option("--end", metavar="WHEN", default="0s", help="Where it ends; now by default."),
    )
    return with_options(command, options)


def queries_from(params: Mapping[str, Any], fields: Fields) -> list["Query"]:
    """The queries that a command's parameters describe, or a usage error."""
    from streamapt.prometheus.client import PrometheusApi
    from streamapt.prometheus.queries import Named, make_queries

    if params["prometheus"] is None:
        raise click.UsageError("--query needs --prometheus")
    token = params["bearer_token_file"] or params["bearer_token"]
    given = [
        each
        if isinstance(each, str)
        else Named(each.name, each.expr, round((each.step or 0) * 1000))
        for each in params["query"]
    ]
    try:
        api = PrometheusApi(params["prometheus"], params["header"], token, tls_from(params))
        return make_queries(api, given, round(params["step"] * 1000), fields)
    except (InputError, ServiceError) as error:
        raise click.UsageError(str(error)) from None


def backtest_from(params: Mapping[str, Any], queries: list["Query"], fields: Fields) -> "Source":
    """The samples of the queries over the range that a command's parameters describe."""
    from streamapt.prometheus.queries import read_queries

    now = time.time()
    start, end = (_moment(name, params[name], now, fields.timezone) for name in ("start", "end"))
    if start >= min(end, now):
        raise click.UsageError("--start must be in the past, and before --end")
    return read_queries(queries, start, min(end, now), fields)


def _moment(flag: str, text: str, now: float, zone: str | None) -> float:
    """A bare number is an epoch, and one with a unit is a time ago."""
    if text[-1:].isalpha() and (ago := parse_duration(text)) is not None:
        return max(now - ago, 0)
    try:
        return TimeParser(zone).parse(text)
    except RecordError:
        problem = f"{text!r} is neither a time such as 2026-03-01T12:00 nor a duration such as 7d"
        raise click.BadParameter(problem, param_hint=f"--{flag}") from None
