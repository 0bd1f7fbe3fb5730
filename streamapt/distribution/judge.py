"""The `Monitor` inside, which decides on the tree's evidence as on any other series.

It brings the budget, the episodes and the options. It also learns how large the evidence usually
gets, and when, so a stream that the tree fits badly raises the bar instead of paging all day.
"""

import math

from streamapt.detect.calendar import ORDINARY
from streamapt.detect.episodes import CALM, ENDED, PAGED
from streamapt.detect.expect import zones
from streamapt.detect.monitor import Monitor
from streamapt.detect.results import BARE, Result
from streamapt.detect.state import HIGH, LOW, forget

# Evidence grows with the square of a move. Beyond this many nats its root is taken, so that a
# fault is "much graver" when it is three times as large, as for any other series.
_PLAIN = 30.0
_NEGLIGIBLE = 2.0  # nats. However steady the evidence has been, no yardstick is shorter.


class Judge(Monitor):
    """A monitor of one feature: the evidence, with the sign of the way that requests moved."""

    def judge(self, evidence: float, moved: float, time: float) -> Result:
        """The verdict on an interval, with only `point` alerts. NaN evidence skips it."""
        size = _size(evidence)
        if moved and self._is_open.item():
            size = max(size, self._least_size(moved))
        self._prepare(self._is_wanted(evidence, size, moved))
        self._step({BARE: math.copysign(size, moved)}, time, True)
        score, p_value, raised = self._state.verdict.item(0)[:3]
        if raised:  # A change in the evidence's level or shape means nothing to the caller.
            self._state.verdict["raised"] &= PAGED | ENDED
        alerts, ended = self._explain(time) if raised else ([], None)
        self._expected.fill(math.nan)  # It is in the evidence's units, not the caller's.
        detail = self._state.detail.copy()
        return Result(score, p_value, alerts, detail, self._features.names, None, ended)

    def clock(self, time: float) -> float:
        """The local time, as the days that were learned have it."""
        zone = self._options.timezone
        return time + self._phase.item() + (zones.offset(zone, time) if zone else 0.0)

    def occasion(self, time: float) -> int:
        """Whether a time is ordinary, a holiday or in maintenance."""
        return self._options.occasion(time) if self._has_calendar else ORDINARY

    def is_away(self) -> bool:
        """Whether the last interval is part of a departure, paged or not, and so is not usual."""
        return self._departure.item() != CALM

    def has_accepted(self) -> bool:
        """Whether the last interval ended a departure by making it the new normal."""
        return self._moved_on.size > 0 and self._moved_on.item(0) < 0

    def start_afresh(self) -> None:
        """Forget the evidence so far, which was against another usual distribution."""
        forget(self._state, 0)
        self._apply_options()

    def _prepare(self, is_wanted: bool) -> None:
        """Tell the kernels how evidence differs from a metric."""
        self._least_change.fill(0.0 if is_wanted else math.inf)
        self._resolution.fill(_NEGLIGIBLE)
        self._departed_by.fill(0.0)  # It often halves by chance, and that is no way back.
        self._baseline.fill(math.nan)  # Yesterday's is not what should be, which is none at all.

    def _least_size(self, moved: float) -> float:
        """What is too faint to open an episode is enough to keep one open, if it goes the same way.

        So it counts as much as the episode's last evidence, though never as more than plain.
        Otherwise a faint fault would soon pass for recovered, and then be learned as usual.
        """
        last = self._last_away.item()
        goes_on = last * moved > 0 and abs(moved) >= self._least_moved / 2
        return min(abs(last), _PLAIN) if goes_on else 0.0

    def _is_wanted(self, evidence: float, size: float, moved: float) -> bool:
        """A Bayes factor reaches 1/α with a chance of α at most, and nothing less pages.

        An open episode needs less to go on, or a fault near the bar would page again and again.
        """
        if self._is_open.item():
            return size > _NEGLIGIBLE and abs(moved) >= self._least_moved / 2
        return evidence >= self._least_evidence and abs(moved) >= self._least_moved

    def _apply_options(self) -> None:
        options = self._options
        for name in "categorical", "counters":
            if getattr(options, name):
                raise ValueError(f"{name} does not apply to a distribution")
        _, amount, self._least_moved = options.wanted(BARE)
        if amount:
            raise ValueError(
                f"min_change must be a share of the requests such as '2%', not {amount!r}"
            )
        self._least_evidence = -math.log(options.alpha)
        super()._apply_options()
        # Fields are slow to find by name. This is called again whenever the state is replaced.
        state = self._state
        state.readings["filters"]["least_share"] = 0.0
        self._least_change = state.readings["filters"]["least"]
        self._departure = state.features["departure"]["phase"]
        self._departed_by = state.features["excursion"]["size"]
        self._last_away = state.features["excursion"]["value"]
        self._resolution = state.features["cadence"]["resolution"]
        self._baseline = state.features["baseline"]["means"]
        self._phase, self._moved_on = state.stream["phase"], state.features["baseline"]["other"]
        self._is_open = state.stream["episode"]["is_open"]
        self._expected = state.detail[:, LOW : HIGH + 1]


def _size(evidence: float) -> float:
    """log(1 + Bayes factor), which is near 0 for an ordinary interval, and then its root."""
    if evidence > _PLAIN:
        return 2 * math.sqrt(_PLAIN * evidence) - _PLAIN
    return math.log1p(math.exp(evidence))
