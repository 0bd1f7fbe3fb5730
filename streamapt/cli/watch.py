"""`streamapt watch`: the service with Prometheus as its source."""

import gc
import logging
import signal
import sys
import time
from collections.abc import Mapping
from typing import Any

import click

from streamapt.cli import alertmanager, config, detector, options, prometheus
from streamapt.cli.interrupts import Interrupts
from streamapt.records import Fields
from streamapt.records.record import InputError
from streamapt.service.errors import ServiceError
from streamapt.service.process.logs import configure_logging

log = logging.getLogger(__name__)


@click.command(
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
    """
    # As a container's first process, it would otherwise ignore SIGTERM while it starts.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        _run(params)
    except (InputError, ServiceError) as error:
        raise click.ClickException(str(error)) from None


def _run(params: Mapping[str, Any]) -> None:
    from streamapt.service.keys.monitors import warm_up
    from streamapt.service.keys.unused import unused_settings
    from streamapt.service.local.polled import PolledService
    from streamapt.service.local.watcher import Watcher

    def present() -> float:
        return time.time() - params["delay"]

    queries = prometheus.queries_from(params, Fields(histograms=params["histograms"]))
    monitors = detector.monitors_from(params, config.overrides_from(params, queries))
    exposure = options.exposure_from(params)._replace(present=present)
    address = options.metrics_address_from(params)
    paging = alertmanager.paging_from(params)
    configure_logging()
    with PolledService(monitors, params["state"], address, exposure, paging) as service:
        service.metrics.show_steps({query.name: query.step / 1000 for query in queries})
        watcher = Watcher(service, monitors, queries[0].api.url, present, _write)
        watcher.start(queries, params["history"])
        warm_up(monitors.options, params["histograms"])  # while a signal still ends it at once
        gc.freeze()  # Numba's many objects would slow every full collection.
        with Interrupts() as interrupts:
            unheard = set(queries)
            for cursor, page in interrupts.until_signal(watcher.pages()):
                watcher.take(cursor, page)
                if cursor.query in unheard and not cursor.is_learning:
                    unheard.remove(cursor.query)
                    for text in (
                        [] if unheard else unused_settings(monitors.overrides, monitors.tracked)
                    ):
                        log.warning(text)
            watcher.stop()


def _write(lines: bytes) -> None:
    try:
        sys.stdout.buffer.write(lines)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise  # Click leaves quietly.
    except OSError as error:
        raise ServiceError(f"cannot write the alerts: {error.strerror}") from None
