"""One run of `streamapt watch`, from its start through any reloads to a signal."""

import gc
import logging
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from streamapt.cli import alertmanager, config, detector, options, prometheus
from streamapt.cli.interrupts import Interrupts, OutputBlocked
from streamapt.cli.reloading import Params, Reloads
from streamapt.cli.terminal import silence_standard_output
from streamapt.records import Fields
from streamapt.service.errors import ServiceError
from streamapt.service.keys.monitors import warm_up
from streamapt.service.keys.unused import unused_settings
from streamapt.service.local.polled import PolledService
from streamapt.service.local.watcher import Watcher
from streamapt.service.process.logs import configure_logging

log = logging.getLogger(__name__)


class _Setup:
    """What the command's parameters describe, or a usage error."""

    def __init__(self, params: Params) -> None:
        self.history, self._delay = params["history"], params["delay"]
        self.queries = prometheus.queries_from(params, Fields(histograms=params["histograms"]))
        self.monitors = detector.monitors_from(params, config.overrides_from(params, self.queries))
        self.exposure = options.exposure_from(params)._replace(present=self.present)
        self.paging = alertmanager.paging_from(params)

    def present(self) -> float:
        return time.time() - self._delay


class Watching:
    """Raises `InputError` and `ServiceError`."""

    def __init__(self, params: Params, reloads: Reloads) -> None:
        self._params, self._reloads, self._interrupts = params, reloads, Interrupts()
        self._setup = setup = _Setup(params)
        address = options.metrics_address_from(params)
        self._service = PolledService(
            setup.monitors, params["state"], address, setup.exposure, setup.paging
        )
        self._watcher = Watcher(self._service, lambda: self._setup.present(), self._write)
        self._unheard = set(setup.queries)  # Settings are held against the keys of them all.
        reloads.show_in(self._service.metrics.registry)

    def run(self) -> None:
        configure_logging()
        with self._service:
            self._watcher.start(self._setup.queries, self._setup.history)
            options = self._setup.monitors.options
            warm_up(options, self._params["histograms"])  # while a signal still ends it at once
            gc.freeze()  # Numba's many objects would slow every full collection.
            with self._interrupts:
                with suppress(OutputBlocked):  # The next start writes those alerts.
                    while self._interrupts.received is None:
                        self._reloads.attempt(self._prepare)
                        self._follow()
                self._watcher.stop()

    def _follow(self) -> None:
        """Until a signal comes, or `streamapt state accept` has ended an episode."""
        service, reloads = self._service, self._reloads
        service.write_alerts(self._write)
        pages = self._watcher.pages(until=lambda: reloads.is_due or service.has_unwritten_alerts)
        for cursor, page in self._interrupts.until_signal(pages):
            self._watcher.take(cursor, page)
            if cursor.query in self._unheard and not cursor.is_learning:
                self._unheard.remove(cursor.query)
                if not self._unheard:
                    monitors = service.engine.monitors
                    for text in unused_settings(monitors.overrides, monitors.tracked):
                        log.warning(text)

    def _prepare(self, params: Params) -> Callable[[], None]:
        new = _Setup(params)
        pauses = self._watcher.probe(new.queries, is_patient=False)

        def apply() -> None:
            self._watcher.stop()
            self._setup, self._unheard = new, set(new.queries)
            self._service.reconfigure(new.monitors, new.exposure, new.paging)
            self._watcher.start(new.queries, new.history, pauses)

        return apply

    def _write(self, lines: bytes) -> None:
        try:
            with self._interrupts.writing():
                sys.stdout.buffer.write(lines)
                sys.stdout.buffer.flush()
        except OutputBlocked:
            silence_standard_output()
            raise
        except BrokenPipeError:
            raise  # Click leaves quietly.
        except OSError as error:
            raise ServiceError(f"cannot write the alerts: {error.strerror}") from None
