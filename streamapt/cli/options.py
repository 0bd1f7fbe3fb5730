"""The options that several commands share, and the objects they describe."""

import ssl
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from streamapt.durations import parse_duration, spell_duration
from streamapt.records import Fields
from streamapt.service.defaults import HOLD, KEY_IDLE, MAX_KEYS
from streamapt.service.metrics.options import MAX_SERIES, Exposure
from streamapt.service.tls import tls_context

Command = TypeVar("Command", bound=Callable[..., Any])

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
OUTPUT = click.Path(dir_okay=False, writable=True, path_type=Path)


class Duration(click.ParamType):
    """Seconds, or a duration as Prometheus writes it."""

    name = "duration"

    def __init__(self, least: float = 0.0) -> None:
        self._least = least

    def convert(self, value: Any, option: Any, context: Any) -> float:
        seconds = parse_duration(str(value))
        if seconds is None:
            self.fail(f"{value!r} is no duration such as 90, 5m or 14d", option, context)
        if seconds < self._least:
            self.fail(f"{value!r} is too short", option, context)
        return seconds


class Lines(click.types.StringParamType):
    """In the environment, several of these stand on a line each, since they have spaces."""

    envvar_list_splitter = "\n"


_TLS_OPTIONS = (
    click.option("--tls-ca", type=FILE, help="The authorities to trust, instead of the system's."),
    click.option("--tls-cert", type=FILE, help="A client certificate."),
    click.option("--tls-key", type=FILE, help="Its key, if that is a separate file."),
)

histograms_option = click.option(
    "--histograms",
    is_flag=True,
    help="Watch each Prometheus or OTLP histogram as one distribution.",
)

_FIELD_OPTIONS = (
    click.option(
        "--value",
        metavar="FIELD",
        multiple=True,
        help="A numeric field to watch; repeat for several. By default every numeric field "
        "but labels, identifiers and row numbers.",
    ),
    click.option(
        "--time", metavar="FIELD", help="The time field. By default it is found by its name."
    ),
    click.option(
        "--key",
        metavar="FIELD",
        multiple=True,
        help="Keep one monitor for each value of this field; repeat for several.",
    ),
    click.option(
        "--categorical",
        metavar="FIELD",
        multiple=True,
        help="A field to watch as categories, such as a status code; repeat for several.",
    ),
    click.option(
        "--exclude",
        metavar="FIELD",
        multiple=True,
        help="A field, metric or label to drop, where * stands for any text; repeat for several.",
    ),
    click.option(
        "--per-column", is_flag=True, help="Give each feature its own monitor and its own key."
    ),
    click.option(
        "--timezone",
        metavar="ZONE",
        help="The zone of times without an offset, and of days and weeks, such as Europe/Rome. "
        "UTC by default.",
    ),
    click.option(
        "--time-format",
        metavar="FORMAT",
        help="day-first, month-first, epoch, excel, or a pattern such as '%d/%m/%Y %H:%M'.",
    ),
    histograms_option,
)


def _silence(context: click.Context, option: click.Parameter, text: str | None) -> object:
    if text is None or text == "auto":
        return text
    if seconds := parse_duration(text):
        return seconds
    raise click.BadParameter(f"{text!r} is neither auto nor a duration such as 600 or 10m")


_KEY_OPTIONS = (
    click.option(
        "--resolved",
        is_flag=True,
        help='Also write the end of each episode, as a message of the kind "resolved".',
    ),
    click.option(
        "--silence",
        metavar="auto|SECONDS",
        callback=_silence,
        help="Alert when a key or a feature has not reported for this long; "
        "auto learns each one's usual gaps.",
    ),
    click.option(
        "--max-keys",
        type=click.IntRange(min=1),
        default=MAX_KEYS,
        show_default=True,
        metavar="N",
        help="The most keys to hold, where a key counts once for each of its features.",
    ),
    click.option(
        "--key-idle",
        type=click.FloatRange(min=0),
        default=KEY_IDLE,
        show_default=True,
        metavar="SECONDS",
        help="At that limit, a key idle for this long expires to make room.",
    ),
)

state_option = click.option(
    "--state", type=OUTPUT, help="Keep the monitors in this file, and resume from it."
)

_METRICS_OPTIONS = (
    click.option(
        "--metrics-port",
        type=click.IntRange(0, 65535),
        metavar="PORT",
        help="Serve /metrics, /healthz and /readyz on this port.",
    ),
    click.option(
        "--metrics-host",
        default="127.0.0.1",
        show_default=True,
        metavar="HOST",
        help="The address on which to serve them.",
    ),
)


def field_options(command: Command) -> Command:
    """Add the options that `fields_from` reads."""
    return with_options(command, _FIELD_OPTIONS)


def key_options(command: Command) -> Command:
    """Add --resolved, --silence, --max-keys and --key-idle."""
    return with_options(command, _KEY_OPTIONS)


def tls_options(command: Command) -> Command:
    """Add the options that `tls_from` reads."""
    return with_options(command, _TLS_OPTIONS)


def tls_from(params: Mapping[str, Any]) -> ssl.SSLContext | None:
    """A context, if any option asks for one. Raises `ServiceError`."""
    files = params["tls_ca"], params["tls_cert"], params["tls_key"]
    return tls_context(*files) if params.get("tls") or any(files) else None


def metrics_options(command: Command) -> Command:
    """Add the options that `metrics_address_from` reads."""
    return with_options(command, _METRICS_OPTIONS)


def exposure_options(has_series: bool) -> Callable[[Command], Command]:
    """Adds the options that `exposure_from` reads."""
    options = (
        click.option(
            "--series-metrics/--no-series-metrics",
            default=has_series,
            show_default=True,
            help="Export each series' score, value and expected range.",
        ),
        click.option(
            "--max-series",
            type=click.IntRange(min=1),
            default=MAX_SERIES,
            show_default=True,
            metavar="N",
            help="The most active alerts, and the most series, to export.",
        ),
        click.option(
            "--hold",
            type=Duration(),
            default=spell_duration(HOLD),
            show_default=True,
            help="The least time to export or send an alert for; keep it above Alertmanager's "
            "group_interval and group_wait, by the scrape interval.",
        ),
    )
    return lambda command: with_options(command, options)


def exposure_from(params: Mapping[str, Any]) -> Exposure:
    return Exposure(params["series_metrics"], params["max_series"], params["hold"])


def metrics_address_from(params: Mapping[str, Any]) -> tuple[str, int] | None:
    port = params["metrics_port"]
    return None if port is None else (params["metrics_host"], port)


def fields_from(params: Mapping[str, Any]) -> Fields:
    """The `Fields` that a command's parameters describe, or a usage error."""
    are_events = params["every"] is not None
    try:
        return Fields(
            values=params["value"],
            time=params["time"],
            keys=params["key"],
            categorical=params["categorical"],
            timezone=params["timezone"],
            time_format=params["time_format"],
            exclude=params["exclude"],
            per_column=params["per_column"] and not are_events,  # Intervals are split instead.
            histograms=params["histograms"],
            are_events=are_events,
            distributions=params["distribution"],
        )
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def with_options(command: Command, options: Sequence[Callable[[Command], Command]]) -> Command:
    for option in reversed(options):
        command = option(command)
    return command
