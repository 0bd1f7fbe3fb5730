"""SIGHUP, for `watch` and `serve`: reading the options again while they run."""

import logging
import signal
import time
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any

import click

from streamapt.records.record import InputError
from streamapt.service.errors import ServiceError

if TYPE_CHECKING:
    from prometheus_client import CollectorRegistry

log = logging.getLogger(__name__)

Params = Mapping[str, Any]
_ARGUMENTS = "streamapt.arguments"


class Reloadable(click.Command):
    """Keeps its arguments, so that they can be parsed again with what their files say by then."""

    def parse_args(self, context: click.Context, arguments: list[str]) -> list[str]:
        context.meta[_ARGUMENTS] = list(arguments)
        return super().parse_args(context, arguments)


class Reloads:
    """Notes SIGHUP from now on, for the `Reloadable` command that is running.

    Args:
        fixed: The parameters that only a restart may change.

    Attributes:
        is_due: Whether a signal has come since the last attempt.
    """

    def __init__(self, fixed: Collection[str]) -> None:
        self.is_due = False
        self._context, self._fixed = click.get_current_context(), fixed
        signal.signal(signal.SIGHUP, self._note)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])  # as `__main__` blocks it

    def show_in(self, registry: "CollectorRegistry") -> None:
        """Export how reloads went, under names like those of Prometheus' own."""
        from prometheus_client import Counter, Gauge

        name = "streamapt_config_last_reload"
        self._is_good = Gauge(
            f"{name}_successful", "Whether the last reload was taken.", registry=registry
        )
        self._taken_at = Gauge(
            f"{name}_success_timestamp_seconds", "When the options were read.", registry=registry
        )
        self._count = Counter(
            "streamapt_config_reloads", "Reloads, by outcome.", ["outcome"], registry=registry
        )
        self._count.labels("taken"), self._count.labels("refused")
        self._is_good.set(1)
        self._taken_at.set(time.time())

    def attempt(self, prepare: Callable[[Params], Callable[[], None]]) -> None:
        """Reload, if that is due. A mistake leaves the old options in force.

        Args:
            prepare: Checks the new parameters and changes nothing. It returns what applies them.
        """
        if not self.is_due:
            return
        self.is_due = False
        try:
            apply = prepare(self._read())
        except (click.ClickException, InputError, ServiceError) as error:
            text = error.format_message() if isinstance(error, click.ClickException) else str(error)
            log.error("cannot reload; going on with the old options", extra={"error": text})
            self._is_good.set(0)
            self._count.labels("refused").inc()
        else:
            apply()
            log.info("reloaded")
            self._is_good.set(1)
            self._taken_at.set(time.time())
            self._count.labels("taken").inc()

    def _note(self, *signal_and_frame: object) -> None:
        self.is_due = True

    def _read(self) -> Params:
        old = self._context
        arguments = list(old.meta[_ARGUMENTS])
        params = old.command.make_context(old.info_name, arguments, old.parent).params
        if changed := [name for name in self._fixed if params[name] != old.params[name]]:
            flags = " and ".join(f"--{name.replace('_', '-')}" for name in changed)
            raise ServiceError(f"only a restart can change {flags}")
        return params
