"""What happened since the last commit. It reaches the metrics only once that commit succeeds."""

from collections import Counter

from streamapt.detect.results import Result
from streamapt.records import Record
from streamapt.service.keyed import Key


class Tally:
    """Counts in plain containers, which is several times cheaper than updating metrics."""

    def __init__(self) -> None:
        self.outcomes: Counter[str] = Counter()  # of the records that have no score
        self.alerts: Counter[str] = Counter()
        self.scores: list[float] = []
        self.peak_scores: dict[Key, float] = {}

    def add(self, record: Record, result: Result) -> None:
        """Count a record that a monitor took."""
        score = result.score
        if score > self.peak_scores.get(record.key, -1.0):
            self.peak_scores[record.key] = score
        if score == 0 and all(value is None for value in record.values.values()):
            self.outcomes["no_values"] += 1
        else:
            self.scores.append(score)
        for alert in result.alerts:
            self.alerts[alert.kind] += 1
