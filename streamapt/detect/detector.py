"""What every kind of monitor can do, which is all that the service may rely on."""

from typing import Any, Protocol, Self

from streamapt.detect.inputs import Time
from streamapt.detect.results import Episode, Result


class Detector(Protocol):
    """Scores one stream, raises its alerts, and follows its episodes through `episodes.py`."""

    def update(self, x: Any, /, time: Time = None) -> Result:
        """Score one observation, then learn it."""

    def accept(self) -> Episode | None:
        """Take the present for the new normal, and return the episode that this ends, if any."""

    def to_bytes(self) -> bytes:
        """A snapshot from which `from_bytes` continues bit for bit."""

    @classmethod
    def from_bytes(cls, data: bytes, **options: Any) -> Self:
        """Restore a snapshot, if wanted with other options."""

    @property
    def options(self) -> dict[str, Any]:
        """The constructor's arguments."""

    @property
    def features(self) -> tuple[str, ...]:
        """The names of what it watches."""

    @property
    def n_seen(self) -> int:
        """Observations so far, skipped ones included: the next one's index."""

    @property
    def n_skipped(self) -> int:
        """How many values or intervals were missing or of no use."""

    @property
    def is_warming_up(self) -> bool:
        """Whether it has seen too little to score anything yet."""

    @property
    def episode(self) -> Episode | None:
        """The episode that a `point` alert opened, until it ends."""

    @property
    def n_refits(self) -> int:
        """How often a partition was re-centred and its prior chosen anew."""
        return 0

    @property
    def change_evidence(self) -> float:
        """How near it is to a `change` alert, from 0 up. One is raised at 1."""
        return 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self.options.items())})"
