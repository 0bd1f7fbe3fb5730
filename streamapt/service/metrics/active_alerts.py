"""One engine's open findings and latest readings, for a scrape to show."""

import math
import time
from collections.abc import Mapping
from copy import copy
from typing import NamedTuple

from streamapt.service.engine.sink import Commit, Sink
from streamapt.service.keys.notes import Finding, Slot
from streamapt.service.keys.state import Key, KeySettings, KeyState, Reading
from streamapt.service.metrics.options import Exposure


class ShownFinding(NamedTuple):
    """A finding, its series' labels and settings, and until when by `time.monotonic`."""

    finding: Finding
    labels: Mapping[str, str]
    settings: KeySettings
    until: float


class ShownReading(NamedTuple):
    """Likewise a reading."""

    reading: Reading
    labels: Mapping[str, str]
    settings: KeySettings
    until: float


class ActiveAlerts(Sink):
    """Shows what is open in the ledger, and each alert for the `hold` at least.

    Its attributes are replaced whole, so another thread may be reading them.
    """

    def __init__(self, exposure: Exposure) -> None:
        self.findings: Mapping[tuple[Key, Slot], ShownFinding] = {}
        self.readings: Mapping[Key, ShownReading] = {}
        self.exposure = exposure
        self._held: dict[tuple[Key, Slot], ShownFinding] = {}

    def publish(self, commit: Commit) -> None:
        self._show_findings(commit)
        if self.exposure.has_series:
            self._show_readings(commit)
        else:
            self.readings = {}

    def _show_findings(self, commit: Commit) -> None:
        tracked, now = commit.checkpointer.monitors.tracked, time.monotonic()

        def shown(finding: Finding, until: float) -> ShownFinding:
            own = tracked[finding.key]
            return ShownFinding(copy(finding), own.labels, own.settings, until)

        self._held = {
            (key, slot): each
            for (key, slot), each in self._held.items()
            if each.until > now and key in tracked
        }
        for finding, _ in commit.changes.raised:
            if finding.key in tracked:
                self._held[finding.key, finding.slot] = shown(finding, now + self.exposure.hold)
        findings = dict(self._held)
        for finding in commit.ledger:
            place = finding.key, finding.slot
            known = None if finding.key in commit.changes.keys else self.findings.get(place)
            findings[place] = known or shown(finding, math.inf)
        self.findings = findings

    def _show_readings(self, commit: Commit) -> None:
        tracked, now = commit.checkpointer.monitors.tracked, time.monotonic()
        if commit.tally.peak_scores or not self.readings.keys() <= tracked.keys():
            readings = {key: each for key, each in self.readings.items() if key in tracked}
            for key in commit.tally.peak_scores:
                if (own := tracked.get(key)) and own.reading:
                    until = now + self._time_left(own)
                    readings[key] = ShownReading(own.reading, own.labels, own.settings, until)
            self.readings = readings

    def _time_left(self, tracked: KeyState) -> float:
        """The seconds until a key is taken to be gone, unless it reports again."""
        seen, present = tracked.last_seen or 0.0, self.exposure.present
        return tracked.gone_at - (max(present(), seen) if present else seen)
