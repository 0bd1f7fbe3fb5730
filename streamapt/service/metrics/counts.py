"""What happened since the last commit. It reaches the metrics only once that commit succeeds."""

from collections import Counter
from collections.abc import Sequence

from streamapt.detect.results import Alert, Result
from streamapt.records import Record
from streamapt.service.keys.silence_alerts import Raised
from streamapt.service.keys.state import Key


class Tally:
    """Counts in plain containers, which is several times cheaper than updating metrics."""

    def __init__(self) -> None:
        self.outcomes: Counter[str] = Counter()  # of the records that have no score
        self.unwatched = 0
        self.alerts: Counter[str] = Counter()
        self.scores: list[float] = []
        self.peak_scores: dict[Key, float] = {}
        self.raised: dict[Key, list[Alert]] = {}

    def add(self, record: Record, result: Result) -> None:
        """Count a record that a monitor took."""
        if result.score == 0 and all(value is None for value in record.values.values()):
            self.outcomes["no_values"] += 1
            self.add_run(record.key, [], result.alerts)
        else:
            self.add_run(record.key, [result.score], result.alerts)

    def add_silences(self, raised: Sequence[Raised]) -> None:
        for key, alert in raised:
            self.add_run(key, [], [alert])

    def add_run(self, key: Key, scores: Sequence[float], alerts: Sequence[Alert]) -> None:
        """Count several records of one key, all of which had values."""
        self.scores += scores
        self.peak_scores[key] = max([self.peak_scores.get(key, 0.0), *scores])
        for alert in alerts:
            self.alerts[alert.kind] += 1
            self.raised.setdefault(key, []).append(alert)
