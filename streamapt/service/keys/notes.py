"""The small records that are stored beside a key's monitor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

from streamapt.detect.results import Alert, Episode, Interval

Key = str | None
# A finding's kind and view. A key has at most one open finding in each.
Slot = tuple[str, str]
EPISODE: Slot = "point", ""
SILENCE: Slot = "point", "silence"
# A page's labels, when it was opened, and its place in an incident.
Identity = tuple[frozenset[tuple[str, str]], float, "Member | None"]


class Change(NamedTuple):
    """What is kept of a `change` or `shape` alert."""

    time: float
    feature: str
    direction: str
    severity: float


class LastAlert(NamedTuple):
    """What a page repeats of an alert."""

    feature: str
    value: float | str | None
    expected: Interval | None
    message: str

    @classmethod
    def of(cls, alert: Alert) -> Self:
        return cls(alert.features[0], alert.value, alert.expected, alert.message)


class Onset(NamedTuple):
    """A finding as it was when it opened, which decides its incident and its place there.

    Attributes:
        began: The record time of its start. Without times, a record counts as a minute.
        noticed: Likewise that of its first alert.
        pace: The usual wait for its key's records.
    """

    began: float
    noticed: float
    severity: float
    pace: float


class Incident(NamedTuple):
    """Episodes and silences that began close together, of keys that were given the same labels.

    Attributes:
        onset: That of the first to be noticed, which was in `partition`.
        severity: The highest at the onset of any of them so far.
    """

    name: str
    onset: Onset
    labels: Mapping[str, str]
    partition: int
    severity: float

    @classmethod
    def from_plain(cls, data: Sequence[Any]) -> Self:
        return cls(data[0], Onset(*data[1]), *data[2:])


@dataclass(slots=True)
class Finding:
    """An entry of the ledger: an episode, a silence or a recent change.

    Attributes:
        view: "silence" for a silence, and otherwise empty.
        severity: For an episode, its peak so far.
        summary: The sentence that says what is wrong, where, and since when.
        description: The detector's own message.
        index: The record at which an episode began, or the last before a silence.
        since: The record time at which it began.
        incident: That of an episode or a silence, once all that came before it has been read.
        outcome: Why it has ended. It is empty while the finding is open.
        episode: The monitor's account of an episode that has ended. It is not stored.
    """

    key: Key
    kind: str
    view: str
    feature: str
    direction: str
    severity: float
    summary: str
    description: str
    index: int
    since: float | None
    onset: Onset
    incident: Incident | None = None
    outcome: str = ""
    episode: Episode | None = None

    @classmethod
    def from_plain(cls, key: Key, data: dict[str, Any]) -> Self:
        incident = data["incident"] and Incident.from_plain(data["incident"])
        data = data | {"onset": Onset(*data["onset"]), "incident": incident}
        return cls(key, **data)

    @classmethod
    def of_page(cls, key: Key, page: "Page") -> Self:
        """Before format 4, an open page was all that was stored of a finding."""
        texts = page.annotations["summary"], page.annotations.get("description", "")
        about = page.labels.get("feature", ""), page.labels["direction"], 0.0
        return cls(
            key, "point", page.view, *about, *texts, 0, None, Onset(page.opened, page.opened, 0, 0)
        )

    def to_plain(self) -> dict[str, Any]:
        names = (each.name for each in fields(self) if each.name not in ("key", "episode"))
        return {name: getattr(self, name) for name in names}

    @property
    def slot(self) -> Slot:
        return self.kind, self.view

    @property
    def pages(self) -> bool:
        """Episodes and silences wake someone, and changes do not."""
        return self.kind == "point"

    @property
    def rank(self) -> tuple[float, float, str]:
        """An incident lists its findings earliest first, and then gravest first."""
        return self.onset.began, -self.onset.severity, self.key or ""

    def labels(self) -> dict[str, str]:
        return {name: getattr(self, name) for name in ("kind", "view", "feature", "direction")}

    def follow(self, now: "Finding") -> bool:
        """Take over a later description of the same fault. Returns whether it differs."""
        names = ["feature", "direction", "severity", "summary", "description"]
        if self.slot == EPISODE or self.since is None:
            names += "index", "since"
        changed = [name for name in names if getattr(self, name) != getattr(now, name)]
        for name in changed:
            setattr(self, name, getattr(now, name))
        return bool(changed)


class Member(NamedTuple):
    """A page's place in its incident: its finding's `rank`, and then its view."""

    began: float
    mildness: float
    key: str
    view: str


class Page(NamedTuple):
    """An episode or a silence, as Alertmanager is told of it. Its times are the clock's.

    Attributes:
        critical_since: When its severity reached `--critical`.
        member: Only if it has its incident's labels.
        home: The partition whose owner sends the alert that has those labels.
    """

    labels: Mapping[str, str]
    annotations: Mapping[str, str]
    link: str
    opened: float
    ended: float | None = None
    outcome: str = ""
    severity: float = 0.0
    critical_since: float | None = None
    member: Member | None = None
    home: int | None = None

    @classmethod
    def from_plain(cls, data: Sequence[Any]) -> Self:
        page = cls(*data)
        return page._replace(member=page.member and Member(*page.member))

    @property
    def view(self) -> str:
        return self.member.view if self.member else self.labels.get("view", "")

    @property
    def identity(self) -> Identity:
        return frozenset(self.labels.items()), self.opened, self.member
