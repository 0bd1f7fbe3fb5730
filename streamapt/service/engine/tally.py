"""What happened since the last commit. It reaches the sinks only once that commit succeeds."""

from collections import Counter
from collections.abc import Sequence

from streamapt.service.keys.ends import Event
from streamapt.service.keys.state import Key


class Tally:
    """Counts in plain containers, which is several times cheaper than updating metrics.

    Attributes:
        outcomes: Those of the records that have no score.
        peak_scores: Of each key that had a record or an event.
        events: The alerts and the ends of episodes, in order.
        learned: The keys that learned history, which opens no finding.
    """

    def __init__(self) -> None:
        self.outcomes: Counter[str] = Counter()
        self.unwatched = 0
        self.scores: list[float] = []
        self.peak_scores: dict[Key, float] = {}
        self.events: list[tuple[Key, Event]] = []
        self.learned: set[Key] = set()

    def add(self, key: Key, scores: Sequence[float]) -> None:
        """Count some records of one key, all of which had values."""
        self.scores += scores
        self.peak_scores[key] = max([self.peak_scores.get(key, 0.0), *scores])

    def add_one(self, key: Key, score: float) -> None:
        """Like `add`, and quicker."""
        self.scores.append(score)
        if score >= self.peak_scores.get(key, 0.0):
            self.peak_scores[key] = score
