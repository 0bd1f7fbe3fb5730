"""Episodes and silences that begin close together, as one incident.

The first to be noticed opens an incident, and the others are measured from that one alone. So a
large fleet's steady trickle never chains into one long incident. Only the records' times count,
which gives a backtest the incidents of a service.
"""

import heapq
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from hashlib import blake2b
from itertools import count

from streamapt.durations import MINUTE
from streamapt.service.keys.notes import Finding, Incident, Onset

# One cause reaches its keys over a few minutes, or over a few records where those take longer.
WINDOW_SECONDS, WINDOW_STEPS = 5 * MINUTE, 2
# A silence, or a fault that has to last, is noticed later than it began: by this many windows at
# most, or it would hide in a page that was dealt with long ago.
_NOTICE_WINDOWS = 3
# Where records come every few seconds, the window holds many chances of a slight alert. A fault so
# many records later, and so many times graver than all of its incident, must not hide in that page.
_APART_STEPS, _GRAVER = 30, 5
_RECENT = 16  # incidents of each team that a finding is held against
_MOST_WAITING = 100_000  # which only a scan reaches, as it waits for the end of its input

Team = frozenset[tuple[str, str]]


class Incidents:
    """Puts one engine's findings into incidents, in the order in which they were noticed.

    Args:
        partition: The engine's.
        neighbours: Those of this process, by partition. A finding may join their incidents too.
    """

    def __init__(
        self, partition: int = 0, neighbours: Mapping[int, "Incidents"] | None = None
    ) -> None:
        self._partition = partition
        self._neighbours = {} if neighbours is None else neighbours
        self._recent: dict[Team, dict[str, Incident]] = defaultdict(dict)
        self._waiting: list[tuple[float, object, int, Finding, Mapping[str, str]]] = []
        self._numbers = count()  # They spare comparing findings.

    def remember(self, incidents: Iterable[Incident]) -> None:
        """Take incidents that later findings may still join."""
        for incident in sorted(incidents, key=lambda each: each.onset.noticed):
            recent = self._recent[frozenset(incident.labels.items())]
            if incident.severity >= recent.get(incident.name, incident).severity:
                recent[incident.name] = incident
            if len(recent) > _RECENT:
                del recent[next(iter(recent))]

    def add(self, finding: Finding, labels: Mapping[str, str]) -> None:
        """Have a finding wait for `group`, with the labels that the user gave its key."""
        order = finding.onset.noticed, finding.rank, next(self._numbers)
        heapq.heappush(self._waiting, (*order, finding, labels))

    def group(self, until: float) -> Iterator[Finding]:
        """Give an incident to each finding noticed before a time, up to which all input is read."""
        while self._waiting and (self._waiting[0][0] < until or len(self._waiting) > _MOST_WAITING):
            *_, finding, labels = heapq.heappop(self._waiting)
            incident = self._nearest(finding.onset, labels) or self._new(finding, labels)
            severity = max(incident.severity, finding.onset.severity)
            finding.incident = incident._replace(severity=severity)
            self.remember([finding.incident])
            yield finding

    def _nearest(self, onset: Onset, labels: Mapping[str, str]) -> Incident | None:
        team, sources = frozenset(labels.items()), dict.fromkeys([self, *self._neighbours.values()])
        recent = (incident for each in sources for incident in each._recent[team].values())
        fitting = (incident for incident in recent if _may_join(incident, onset))
        return min(fitting, key=lambda each: abs(each.onset.began - onset.began), default=None)

    def _new(self, finding: Finding, labels: Mapping[str, str]) -> Incident:
        """Its name differs from that of any other service's incident, unless that is a twin."""
        onset = finding.onset
        digest = blake2b(repr((finding.key, onset.noticed)).encode(), digest_size=3).hexdigest()
        name = f"{time.strftime('%Y-%m-%dT%H:%MZ', time.gmtime(onset.began))}-{digest}"
        return Incident(name, onset, labels, self._partition, onset.severity)


def _may_join(incident: Incident, other: Onset) -> bool:
    first, later = incident.onset, other.began - incident.onset.began
    is_apart = later > _APART_STEPS * max(first.pace, other.pace) > 0
    if is_apart and other.severity > _GRAVER * incident.severity:
        return False
    window = max(WINDOW_SECONDS, WINDOW_STEPS * min(first.pace, other.pace))
    return abs(later) <= window and abs(other.noticed - first.noticed) <= _NOTICE_WINDOWS * window
