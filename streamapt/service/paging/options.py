"""Whom a service pages, and how."""

from collections.abc import Sequence
from typing import NamedTuple

from streamapt.prometheus.alertmanager import Alertmanager
from streamapt.service.defaults import HOLD


class Paging(NamedTuple):
    """The options of a service's pages.

    Attributes:
        peers: With none, nothing is paged.
        hold: The least seconds for which a peer has an alert firing.
        by_incident: Whether the findings of an incident are one alert.
        critical: The severity from which a page is critical.
    """

    peers: Sequence[Alertmanager] = ()
    hold: float = HOLD
    by_incident: bool = False
    critical: float | None = None


NO_PAGING = Paging()
