"""The detector for histograms, and for batches of raw values."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from streamapt.detect import episodes, inputs
from streamapt.detect.calendar import MAINTENANCE, ORDINARY
from streamapt.detect.detector import Detector
from streamapt.detect.episodes import ACCEPTED, CALM, ENDED, PAGED
from streamapt.detect.expect import zones
from streamapt.detect.explain import wording
from streamapt.detect.gauges import budget
from streamapt.detect.gauges.budget import DEFAULT_ALPHA
from streamapt.detect.options import Options
from streamapt.detect.record import empty
from streamapt.detect.results import BARE, DIRECTIONS, VIEWS, Alert, Episode, Result, or_none
from streamapt.detect.store import snapshot
from streamapt.detect.store.snapshot import SnapshotError
from streamapt.detect.workspace import workspace
from streamapt.distribution import buckets, format1, judge, other_bounds, ranges, step
from streamapt.distribution.judge import Judge, Verdict
from streamapt.distribution.other_bounds import Successor
from streamapt.model.likelihood import Floats

_FORMAT = 2  # of the header and the arrays
# A result's details, in the warm-up and after: one view has the score, and there is no range.
_DETAILS = [np.array([[part, *[0.0] * (len(VIEWS) - 1), np.nan, np.nan]]) for part in (0.0, 1.0)]


class DistributionMonitor(Detector):
    """Watches a distribution, one interval at a time, and names the range that has moved.

    It suits latencies and sizes, where a fault in a few requests may move no percentile. It
    goes by shares, so a change in traffic alone is no alert. All its alerts are of kind `point`.

    It takes `Monitor`'s options, by name. `direction="up"` is towards larger values, and
    `min_change` is a share of the requests, such as "2%".

    Attributes:
        feature: What its alerts call the values,
        unit: and the unit that their messages give. Neither is kept in a snapshot.

    >>> import numpy as np
    >>> bounds, rng = [0.1, 0.5, 1, 2.5, np.inf], np.random.default_rng(0)
    >>> monitor = DistributionMonitor()
    >>> for _ in range(500):
    ...     _ = monitor.update_counts(bounds, rng.poisson([1400, 500, 100, 0, 0]))
    >>> monitor.update_counts(bounds, [1370, 490, 100, 40, 0]).alerts[0].message
    'values from 1 to 2.5 went from 0% to 2% of requests'
    """

    feature, unit = BARE, ""

    def __init__(self, alpha: float = DEFAULT_ALPHA, **options: Any) -> None:
        self._judges, self._verdicts = empty(Judge, 1), empty(Verdict, 1)
        self._judge = self._judges[0]
        self._judge.time = math.nan
        self._apply(Options().changed(alpha=alpha, **options))
        self._early: list[float] = []  # raw values, until there are enough to choose buckets by
        self._lay_out(np.empty(0), None)

    def update(self, values: ArrayLike, time: inputs.Time = None) -> Result:
        """Score one interval's raw values, then learn them.

        Args:
            values: Any number of them. Durations count in seconds. NaN, infinities, None and
                text are left out.
            time: A datetime (UTC if it has no zone) or epoch seconds.
        """
        seconds, array = inputs.seconds(time), buckets.raw(values)
        if not len(self._partition):
            array = np.r_[self._early, array[np.isfinite(array)]]
            if len(array) < buckets.VALUES_TO_CHOOSE:
                self._early = array.tolist()
                return self._decide(seconds)
            self._lay_out(buckets.choose(array), None)
        self._counts[:] = buckets.count(self._edges, array)
        return self._step(seconds)

    def update_counts(
        self, bounds: ArrayLike, counts: ArrayLike, time: inputs.Time = None
    ) -> Result:
        """Score one interval's histogram, then learn it.

        Args:
            bounds: Each bucket's upper bound, rising. The last may be infinite.
            counts: The requests in each bucket alone, during this interval. They need not be whole.
            time: As for `update`.

        Raises:
            ValueError: The bounds or the counts are bad. Nothing has changed.
        """
        seconds = inputs.seconds(time)
        bounds, counts = buckets.numbers("bounds", bounds), buckets.numbers("counts", counts)
        if len(bounds) != len(counts):
            raise ValueError(f"there are {len(bounds)} bounds, but {len(counts)} counts")
        if bounds.astype(np.float64, copy=False).tobytes() not in self._own_bounds:
            return self._update_other(bounds, counts, seconds)
        self._counts[-1] = 0.0
        self._counts[: len(counts)] = counts
        return self._step(seconds)

    def accept(self) -> Episode | None:
        """Make what a departure has shown the usual distribution at once, as `Monitor.accept`."""
        if self._judge.departure.phase != CALM and not self._judge.departure.was_back:
            self._take_new_normal()
        has_ended = episodes.accept(self._judge.episode, self._judges)
        return self._latest_episode(self._judge.time) if has_ended else None

    def to_bytes(self) -> bytes:
        """A snapshot from which `from_bytes` continues bit for bit."""
        header = {
            "distribution": _FORMAT,
            "bounds": self._partition.tolist(),
            "early": self._early,
            "successor": self._successor and self._successor.to_plain(),
            "options": self.options,
        }
        return snapshot.pack(header, [self._judges, *step.stored(self._state)])

    @classmethod
    def from_bytes(cls, data: bytes, **options: Any) -> Self:
        """Restore a monitor, if wanted with other options. It raises as `Monitor.from_bytes`."""
        _, header, content = snapshot.unpack(data)
        if "distribution" not in header:
            raise SnapshotError("this snapshot is not a DistributionMonitor's")
        if header["distribution"] not in (1, _FORMAT):
            raise SnapshotError(
                f"the snapshot has distribution format {header['distribution']}, newer than this"
                f" streamapt's {_FORMAT}: upgrade streamapt to open it"
            )
        monitor = cls()
        try:
            bounds = np.array(header["bounds"], np.float64)
            monitor._early = [float(value) for value in header["early"]]
            monitor._lay_out(buckets.finite_bounds(bounds) if len(bounds) else bounds, None)
            monitor._successor = header["successor"] and Successor.from_plain(header["successor"])
            if header["distribution"] == 1:
                header["options"] = format1.migrate(
                    header, content, monitor._judges, monitor._state
                )
            else:
                snapshot.fill([monitor._judges, *step.stored(monitor._state)], content)
            learned = Options().changed(**header["options"])
        except SnapshotError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise SnapshotError(f"the snapshot is corrupt: {error!r}") from error
        monitor._apply(learned.changed(**options))
        monitor._judge.phase += learned.phase_to(monitor._options, monitor._judge.time)
        return monitor

    @property
    def options(self) -> dict[str, Any]:
        return self._options.to_dict()

    @property
    def features(self) -> tuple[str, ...]:
        return (self.feature,)

    @property
    def n_seen(self) -> int:
        return self._judge.n_seen

    @property
    def n_skipped(self) -> int:
        """Intervals that were empty, in maintenance, or came before raw values had buckets."""
        return self._judge.n_seen - self._judge.n

    @property
    def is_warming_up(self) -> bool:
        return budget.is_warming_up(self._judge.cadence, self._judge.n)

    @property
    def episode(self) -> Episode | None:
        return self._latest_episode() if self._judge.episode.is_open else None

    def _latest_episode(self, time: float = math.nan) -> Episode:
        index = self.n_seen - 1
        return episodes.describe(self._judge.episode, self._judges, self.features, index, time)

    def _apply(self, options: Options) -> None:
        side, amount, share = options.wanted(BARE)
        if options.categorical or options.counters:
            name = "categorical" if options.categorical else "counters"
            raise ValueError(f"{name} does not apply to a distribution")
        if amount:
            raise ValueError(
                f"min_change must be a share of the requests such as '2%', not {amount!r}"
            )
        self._options, self._verdicts["limits"] = options, options.limits()
        self._verdicts[0].side, self._verdicts[0].least_moved = side, share

    def _clock(self, time: float) -> float:
        """The local time, as the days that were learned have it."""
        return time + self._judge.phase + zones.offset(self._options.timezone, time)

    def _take_new_normal(self) -> None:
        """How large the evidence has been says nothing now, as it was against another usual."""
        step.accept(self._state)
        seen = self._judge.gauge.sizes
        seen.counts[:] = seen.zeros = seen.extreme = 0.0

    def _lay_out(self, partition: Floats, state: step.State | None) -> None:
        """Take up a partition, with what is known of it."""
        self._partition, self._edges = partition, buckets.edges_of(partition)
        self._counts = np.zeros(len(partition) + 1)
        self._state = state or step.empty_state(len(self._counts))
        self._successor: Successor | None = None
        self._own_bounds: tuple[bytes, ...] = ()
        if len(partition):
            self._own_bounds = np.r_[partition, np.inf].tobytes(), partition.tobytes()
            self._early = []

    def _update_other(self, bounds: np.ndarray, counts: np.ndarray, seconds: float) -> Result:
        """Score a histogram whose bounds are not ours."""
        partition = buckets.finite_bounds(bounds)
        buckets.check_counts(counts)
        if not counts.any():
            return self._decide(seconds)
        counts = np.r_[counts, 0.0][: len(partition) + 1].astype(np.float64)
        if not len(self._partition):
            self._lay_out(partition, None)
            self._counts[:] = counts
            return self._step(seconds)
        usual, fault = step.expectations(self._state, self._clock(seconds))
        self._counts[:] = other_bounds.read(self._partition, partition, counts, usual, fault)
        self._counts.clip(max=step.MOST_REQUESTS, out=self._counts)  # for a sum of several
        return self._step(seconds, Successor(partition, counts))

    def _consider(self, offered: Successor) -> None:
        """Note an ordinary interval's other bounds, and move to them if they have stayed."""
        self._successor = successor = offered.after(self._successor)
        if successor.is_due(self._state.progress["n"].item()):
            only_merges = np.isin(successor.partition, self._partition).all()
            n_requests = math.inf if only_merges else successor.counts.sum()
            state = step.transferred(self._state, successor.transfer(self._partition), n_requests)
            self._lay_out(successor.partition, state)

    def _step(self, seconds: float, offered: Successor | None = None) -> Result:
        (weigh, learn), state = step.entry_points(), self._state
        occasion, evidence, moved = self._options.occasion(seconds), math.nan, 0.0
        if occasion != MAINTENANCE:
            evidence, moved = weigh(state, self._counts, self._clock(seconds))
        if occasion == MAINTENANCE or evidence == math.inf:
            buckets.check_counts(self._counts)
        result, departure = self._decide(seconds, evidence, moved, occasion), self._judge.departure
        if departure.outcome == ACCEPTED:
            self._take_new_normal()
        elif occasion == ORDINARY and not math.isnan(evidence):
            learn(state, is_away := departure.phase != CALM)
            if offered is None or is_away:
                self._successor = None
            else:
                self._consider(offered)
        return result

    def _decide(
        self, time: float, evidence: float = math.nan, moved: float = 0.0, occasion: int = ORDINARY
    ) -> Result:
        """Without evidence, the interval is skipped."""
        clock = self._state.progress[0].clock
        score, p_value, raised = judge.decide(
            workspace(), self._judges, self._verdicts, evidence, moved, time, clock, occasion
        )
        alerts = [self._alert(time, score, p_value)] if raised & PAGED else []
        ended = self._latest_episode(time) if raised & ENDED else None
        return Result(score, p_value, alerts, _DETAILS[score > 0], self.features, None, ended)

    def _alert(self, time: float, score: float, p_value: float) -> Alert:
        span = ranges.moved_range(self._state, self._partition, self.feature)
        departure, index = self._judge.departure, self.n_seen - 1
        return Alert(
            kind="point",
            index=index,
            time=or_none(time),
            value=None,
            expected=None,
            direction=DIRECTIONS[departure.finding.side],
            score=score,
            p_value=p_value,
            features=self.features,
            views=VIEWS[:1],
            ranges=(span,),
            message=wording.requests(span, self._partition[0], self.unit),
            severity=departure.finding.severity,
            **episodes.earlier_start(departure, index),
        )
