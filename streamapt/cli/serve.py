"""`streamapt serve`: the Kafka daemon."""

import math
import signal
import sys
from collections.abc import Mapping
from typing import Any

import click

from streamapt.cli.alertmanager import alertmanager_options, paging_from
from streamapt.cli.config import config_option, overrides_from
from streamapt.cli.detector import detector_options, monitor_options_from
from streamapt.cli.every import every_from, every_options
from streamapt.cli.options import (
    exposure_from,
    exposure_options,
    field_options,
    fields_from,
    key_options,
    metrics_address_from,
    metrics_options,
    tls_from,
    tls_options,
)
from streamapt.cli.reloading import Reloadable, Reloads
from streamapt.records.formats import AVRO, FORMATS, JSON
from streamapt.records.messages.decoder import Decoder
from streamapt.records.messages.registry import Registry
from streamapt.records.record import InputError
from streamapt.service.defaults import SNAPSHOT_INTERVAL
from streamapt.service.errors import ServiceError
from streamapt.service.kafka.settings import Sasl, Settings
from streamapt.service.process.logs import configure_logging

# Where it is connected to, and what shaped all that it has learned.
_FIXED = (
    *("brokers", "topic", "alerts_topic", "group", "state_topic", "dead_letter_topic"),
    *("session_timeout", "tls", "sasl_mechanism", "sasl_username", "sasl_password"),
    *("tls_ca", "tls_cert", "tls_key", "metrics_port", "metrics_host", "categorical", "window"),
)


def _not_nan(context: click.Context, option: click.Parameter, seconds: float) -> float:
    if math.isnan(seconds):
        raise click.BadParameter("nan is not a duration")
    return seconds


@click.command(cls=Reloadable, context_settings={"auto_envvar_prefix": "STREAMAPT"})
@config_option()
@click.option(
    "--brokers",
    metavar="HOST:PORT",
    required=True,
    multiple=True,
    help="Kafka brokers, with commas between.",
)
@click.option("--topic", required=True, help="The topic to watch.")
@click.option("--alerts-topic", required=True, help="The topic for alerts.")
@click.option("--group", required=True, help="The consumer group; its copies share the work.")
@click.option("--state-topic", help="The topic for state; GROUP-TOPIC-state by default.")
@click.option(
    "--dead-letter-topic",
    help="The topic for unusable records; GROUP-TOPIC-dead-letters by default.",
)
@click.option(
    "--format",
    type=click.Choice([JSON, AVRO, *(name for name in FORMATS if FORMATS[name].in_messages)]),
    help="The messages' format. By default each is a JSON object or a bare number.",
)
@click.option(
    "--schema-registry",
    metavar="URL",
    help="The registry that the messages name their Avro or JSON schemas in.",
)
@field_options
@every_options
@detector_options
@key_options
@click.option(
    "--snapshot-interval",
    metavar="SECONDS",
    type=click.FloatRange(min=0),
    callback=_not_nan,
    default=SNAPSHOT_INTERVAL,
    show_default=True,
    help="How long a key's snapshot may trail; less if the input would be deleted.",
)
@click.option(
    "--session-timeout",
    metavar="SECONDS",
    type=click.FloatRange(1, 300),
    callback=_not_nan,
    default=10,
    show_default=True,
    help="How long a silent copy keeps its partitions.",
)
@click.option("--tls", is_flag=True, help="Connect with TLS. Any --tls-* option implies it.")
@tls_options
@click.option(
    "--sasl-mechanism",
    type=click.Choice(["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]),
    help="How to log in.",
)
@click.option("--sasl-username", help="The user to log in as.")
@click.option(
    "--sasl-password",
    help="Best given as STREAMAPT_SASL_PASSWORD or in the file, where ps does not show it.",
)
@alertmanager_options
@metrics_options
@exposure_options(has_series=False)
def serve(**params: Any) -> None:
    """Watch a Kafka topic, with one monitor per key, and write each alert exactly once.

    Start more copies with the same --group to scale out. The key is the message's unless --key
    or the format names another, and the time is the message's unless the payload has one.

    An option such as --alerts-topic can also be set as STREAMAPT_ALERTS_TOPIC in the environment,
    or as alerts-topic in the --config file. Flags come first, then the environment, then the file.
    SIGHUP has the file read again.
    """
    # As a container's first process, it would otherwise ignore SIGTERM while it starts.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        reloads = Reloads(_FIXED)
        _run(settings_from(params), reloads)
    except ServiceError as error:
        raise click.ClickException(str(error)) from None


def _run(settings: Settings, reloads: Reloads) -> None:
    from streamapt.service.kafka.daemon import Daemon

    daemon = Daemon(settings)

    def stop(*_: object) -> None:
        daemon.stop()
        if not daemon.is_serving:
            sys.exit()

    signal.signal(signal.SIGTERM, stop)
    signal.signal(signal.SIGINT, stop)
    configure_logging()
    reloads.show_in(daemon.metrics.registry)
    daemon.run(lambda: reloads.attempt(lambda new: daemon.prepare(settings_from(new))))


def settings_from(params: Mapping[str, Any]) -> Settings:
    """The `Settings` that the command's parameters describe."""
    prefix = f"{params['group']}-{params['topic']}"
    return Settings(
        brokers=tuple(part.strip() for part in ",".join(params["brokers"]).split(",")),
        tls=tls_from(params),
        sasl=_sasl_from(params),
        group=params["group"],
        topic=params["topic"],
        alerts_topic=params["alerts_topic"],
        state_topic=params["state_topic"] or f"{prefix}-state",
        dead_letter_topic=params["dead_letter_topic"] or f"{prefix}-dead-letters",
        every=every_from(params),
        decoder=_decoder_from(params),
        monitor_options=monitor_options_from(params),
        overrides=overrides_from(params, []),
        max_keys=params["max_keys"],
        key_idle=params["key_idle"],
        writes_ends=params["resolved"],
        silence=params["silence"],
        snapshot_interval=params["snapshot_interval"],
        session_timeout=params["session_timeout"],
        paging=paging_from(params),
        metrics_address=metrics_address_from(params),
        exposure=exposure_from(params),
    )


def _decoder_from(params: Mapping[str, Any]) -> Decoder:
    url = params["schema_registry"]
    try:
        return Decoder(fields_from(params), params["format"], Registry(url) if url else None)
    except InputError as error:
        raise click.UsageError(str(error)) from None


def _sasl_from(params: Mapping[str, Any]) -> Sasl | None:
    parts = {name: params[f"sasl_{name}"] for name in ("mechanism", "username", "password")}
    if not any(parts.values()):
        return None
    if missing := [f"--sasl-{name}" for name, value in parts.items() if not value]:
        raise click.UsageError(f"SASL also needs {' and '.join(missing)}")
    return Sasl(**parts)
