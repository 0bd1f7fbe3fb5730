"""What Alertmanager is told of the pages that have the same labels, such as an incident's."""

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from streamapt.durations import HOUR
from streamapt.prometheus.alertmanager import Notice
from streamapt.service.keys.notes import Identity, Member, Page

# Alertmanager resolves an alert that it has not heard of for this long. It must outlast a restart.
LEASE = 4 * HOUR
_LISTED = 5  # keys of an incident


class Dispatch(NamedTuple):
    """Some pages as one alert, which ends with the last of them. Its times are the clock's.

    Attributes:
        critical_since: When the first of them became critical, or infinity.
        outcome: Why they have ended, once all have.
    """

    labels: Mapping[str, str]
    annotations: Mapping[str, str]
    link: str
    opened: float
    critical_since: float
    ended: float | None
    outcome: str
    pages: frozenset[Identity]

    @classmethod
    def of(cls, pages: Sequence[Page]) -> Self:
        members = {page.member: page for page in sorted(pages, key=_recency) if page.member}
        if len({member.key for member in members}) > 1:
            lead, texts = members[min(members)], _of_incident(members)
        else:
            lead = max(pages, key=_recency)
            texts = dict(lead.annotations)
        if severity := max(page.severity for page in pages):
            texts["severity"] = f"{severity:.1f}"
        ends = [page.ended for page in pages if page.ended is not None]
        outcomes = Counter(page.outcome for page in members.values() or [lead])
        return cls(
            lead.labels,
            texts,
            lead.link,
            min(page.opened for page in pages),
            min(page.critical_since or math.inf for page in pages),
            max(ends) if len(ends) == len(pages) else None,
            ", ".join(outcome for outcome, _ in outcomes.most_common()),
            frozenset(page.identity for page in pages),
        )

    def notices(self, is_over: bool) -> list[Notice]:
        """Other labels make another alert. So a warning that turns critical goes on beside that.

        Each starts when it was opened. With an earlier start Alertmanager would not wait for more.
        """
        starts = [(self.labels, self.opened)] if self.opened < self.critical_since else []
        if self.critical_since < math.inf:
            starts.append(({**self.labels, "severity": "critical"}, self.critical_since))
        texts, end, lease = self.annotations, time.time(), LEASE
        if is_over and self.ended is not None:
            texts, end, lease = {**texts, "outcome": self.outcome}, self.ended, 0
        return [
            Notice(labels, texts, self.link, start, max(end, start) + lease)
            for labels, start in starts
        ]


def _recency(page: Page) -> tuple[bool, float]:
    return page.ended is None, page.opened


def _of_incident(members: Mapping[Member, Page]) -> dict[str, str]:
    """What started first, which need not be the cause, and the first few keys with their values."""
    by_key: dict[str, Page] = {}  # in the order of their first pages, each with one that is open
    for member in sorted(members):
        if member.key not in by_key or by_key[member.key].ended is not None:
            by_key[member.key] = members[member]
    first, pages = members[min(members)], list(by_key.values())
    still_open = [page for page in pages if page.ended is None]
    listed = pages[:_LISTED]
    if all(page.ended is not None for page in listed):
        listed += still_open[:_LISTED]
    lines = [
        page.annotations["summary"] + (f" ({page.outcome})" if page.outcome else "")
        for page in listed
    ]
    if len(pages) > len(listed):
        lines.append(f"and {len(pages) - len(listed):,} more")
    if 0 < len(still_open) < len(pages):
        lines.append(f"Still open: {len(still_open):,} of {len(pages):,} keys.")
    followed = "1 more key" if len(pages) == 2 else f"{len(pages) - 1:,} more keys"
    return {
        "summary": f"Started with {first.annotations['summary']}; {followed} followed",
        "description": "\n".join(lines),
    }
