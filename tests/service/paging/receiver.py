"""A real Alertmanager with the shipped routes and short waits, and what its webhook is sent."""

import json
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import yaml

from streamapt.durations import parse_duration
from tests.service.processes import free_port, get, wait_for
from tests.service.servers import Request, alertmanager, server_thread

ROUTES = Path(__file__).parents[3] / "deploy" / "alertmanager" / "alertmanager.yml"


class Receiver:
    """Its Alertmanager runs only within `running`, always on the same port."""

    def __init__(self, directory: Path) -> None:
        self.port, self._directory = free_port(), directory
        self.url = f"http://127.0.0.1:{self.port}"
        self.notifications: list[dict[str, Any]] = []
        self.config = yaml.safe_load(ROUTES.read_text())
        self.config["route"] |= {"group_wait": "100ms", "group_interval": "100ms"}

    def scale_shipped_intervals(self, factor: float) -> None:
        """In place of the short waits."""
        shipped = yaml.safe_load(ROUTES.read_text())["route"]
        for name in "group_wait", "group_interval", "repeat_interval":
            self.config["route"][name] = f"{1000 * factor * parse_duration(shipped[name]):.0f}ms"

    def running(self) -> AbstractContextManager[int]:
        return alertmanager(self._directory, self.config, self.port)

    def receive(self, request: Request) -> tuple[int, bytes]:
        self.notifications.append(json.loads(request.body or b""))
        return 200, b""

    def told(self, status: str) -> dict[str, dict[str, Any]]:
        """The latest alert of each key that the webhook has had with this status."""
        alerts = (alert for each in list(self.notifications) for alert in each["alerts"])
        return {alert["labels"]["key"]: alert for alert in alerts if alert["status"] == status}

    def history(self) -> list[tuple[str, str]]:
        """Each notification's status and summary, for groups of one alert."""
        return [(n["status"], n["commonAnnotations"]["summary"]) for n in list(self.notifications)]

    def wait_until_told(self, status: str, *keys: str) -> None:
        wait_for(lambda: self.told(status).keys() >= set(keys), f"{keys} to be {status}")

    def alerts(self) -> list[dict[str, Any]]:
        """Those that Alertmanager has firing."""
        return json.loads(get(self.port, "/api/v2/alerts")[1])

    def active(self) -> dict[str, dict[str, Any]]:
        return {alert["labels"]["key"]: alert for alert in self.alerts()}


@contextmanager
def receiver(directory: Path) -> Iterator[Receiver]:
    directory.mkdir(exist_ok=True)
    made = Receiver(directory)
    with server_thread(made.receive) as webhook:
        made.config["receivers"][0]["webhook_configs"][0]["url"] = webhook
        yield made
