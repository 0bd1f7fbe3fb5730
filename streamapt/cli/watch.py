"""`streamapt watch`: the service with Prometheus as its source."""

import signal
import sys
from typing import Any

import click

from streamapt.cli import alertmanager, config, detector, options, prometheus
from streamapt.cli.reloading import Reloadable, Reloads
from streamapt.records.record import InputError
from streamapt.service.errors import ServiceError


@click.command(
    cls=Reloadable,
    short_help="Watch the series of Prometheus queries.",
    context_settings={"auto_envvar_prefix": "STREAMAPT"},
)
@config.config_option()
@prometheus.prometheus_options(required=True)
@click.option(
    "--history",
    type=options.Duration(),
    default="14d",
    show_default=True,
    help="How much of a new query's past to learn first, without alerting.",
)
@click.option(
    "--delay",
    type=options.Duration(),
    default="30s",
    show_default=True,
    help="How long to leave for late samples before a step is read.",
)
@click.option("--timezone", metavar="ZONE", help="The zone of days and weeks; UTC by default.")
@options.histograms_option
@detector.detector_options
@options.key_options
@options.state_option
@alertmanager.alertmanager_options
@options.metrics_options
@options.exposure_options(has_series=True)
def watch(**params: Any) -> None:
    """Learn the history of each series of each query, and then alert on its new samples.

    Alerts go to standard output and the log to standard error, both as JSON Lines. To be paged,
    pass --alertmanager, or have Prometheus scrape --metrics-port.

    An option such as --metrics-port can also be set as STREAMAPT_METRICS_PORT in the environment,
    or as metrics-port in the --config file. There, each [[query]] has a name and its own settings.
    SIGHUP has the file read again.
    """
    # As a container's first process, it would otherwise ignore SIGTERM while it starts.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    reloads = Reloads(fixed=("state", "metrics_port", "metrics_host"))
    from streamapt.cli.watching import Watching

    try:
        Watching(params, reloads).run()
    except (InputError, ServiceError) as error:
        raise click.ClickException(str(error)) from None
