"""The detector for histograms, and for batches of raw values."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from streamapt.detect import inputs
from streamapt.detect.calendar import MAINTENANCE, ORDINARY
from streamapt.detect.results import Episode, Result
from streamapt.detect.score.budget import DEFAULT_ALPHA
from streamapt.detect.store import snapshot
from streamapt.detect.store.snapshot import SnapshotError
from streamapt.distribution import buckets, other_bounds, ranges, step
from streamapt.distribution.judge import Judge
from streamapt.distribution.other_bounds import Successor
from streamapt.model.likelihood import Floats

_FORMAT = 1  # of the header and of `step.stored`. The monitor inside has its own.
_WORD = np.dtype(np.uint64).itemsize


class DistributionMonitor:
    """Watches a distribution, one interval at a time, and names the range that has moved.

    It suits latencies and sizes, where a fault in a few requests may move no percentile. It
    goes by shares, so a change in traffic alone is no alert. All its alerts are of kind `point`.

    It takes `Monitor`'s options, by name. `direction="up"` is towards larger values, and
    `min_change` is a share of the requests, such as "2%".

    >>> import numpy as np
    >>> bounds, rng = [0.1, 0.5, 1, 2.5, np.inf], np.random.default_rng(0)
    >>> monitor = DistributionMonitor()
    >>> for _ in range(500):
    ...     _ = monitor.update_counts(bounds, rng.poisson([1400, 500, 100, 0, 0]))
    >>> monitor.update_counts(bounds, [1370, 490, 100, 40, 0]).alerts[0].message
    'values from 1 to 2.5 went from 0% to 2% of requests'
    """

    def __init__(self, alpha: float = DEFAULT_ALPHA, **options: Any) -> None:
        self._judge = Judge(alpha, **options)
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
                return self._judge.judge(math.nan, 0.0, seconds)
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

    def to_bytes(self) -> bytes:
        """A snapshot from which `from_bytes` continues bit for bit."""
        inner = self._judge.to_bytes()
        header = {
            "distribution": _FORMAT,
            "bounds": self._partition.tolist(),
            "early": self._early,
            "successor": self._successor and self._successor.to_plain(),
            "monitor_bytes": len(inner),
        }
        words = np.frombuffer(inner + bytes(-len(inner) % _WORD), np.uint64)
        return snapshot.pack(header, [words, *step.stored(self._state)])

    @classmethod
    def from_bytes(cls, data: bytes, **options: Any) -> Self:
        """Restore a monitor, if wanted with other options. It raises as `Monitor.from_bytes`."""
        _, header, content = snapshot.unpack(data)
        if "distribution" not in header:
            raise SnapshotError("this snapshot is not a DistributionMonitor's")
        if header["distribution"] != _FORMAT:
            raise SnapshotError(
                f"the snapshot has distribution format {header['distribution']}, newer than this"
                f" streamapt's {_FORMAT}: upgrade streamapt to open it"
            )
        monitor = cls.__new__(cls)
        try:
            bounds, size = np.array(header["bounds"], np.float64), int(header["monitor_bytes"])
            monitor._early = [float(value) for value in header["early"]]
            monitor._lay_out(buckets.finite_bounds(bounds) if len(bounds) else bounds, None)
            monitor._successor = header["successor"] and Successor.from_plain(header["successor"])
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise SnapshotError(f"the snapshot is corrupt: {error!r}") from error
        snapshot.fill(step.stored(monitor._state), content[size + -size % _WORD :])
        monitor._judge = Judge.from_bytes(bytes(content[:size]), **options)
        return monitor

    @property
    def options(self) -> dict[str, Any]:
        """The constructor's arguments."""
        return self._judge.options

    @property
    def n_seen(self) -> int:
        """Intervals so far, skipped ones included: the next one's index."""
        return self._judge.n_seen

    @property
    def n_skipped(self) -> int:
        """Intervals that were empty, in maintenance, or came before raw values had buckets."""
        return self._judge.n_skipped

    @property
    def episode(self) -> Episode | None:
        """The episode that an alert opened, until it ends."""
        return self._judge.episode

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"DistributionMonitor({', '.join(f'{k}={v!r}' for k, v in self.options.items())})"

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
            return self._judge.judge(math.nan, 0.0, seconds)
        counts = np.r_[counts, 0.0][: len(partition) + 1].astype(np.float64)
        if not len(self._partition):
            self._lay_out(partition, None)
            self._counts[:] = counts
            return self._step(seconds)
        usual, fault = step.expectations(self._state, self._judge.clock(seconds))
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
        (weigh, learn), judge, state = step.entry_points(), self._judge, self._state
        if (occasion := judge.occasion(seconds)) == MAINTENANCE:
            buckets.check_counts(self._counts)
            return judge.judge(math.nan, 0.0, seconds)
        evidence, moved = weigh(state, self._counts, judge.clock(seconds))
        if evidence == math.inf:
            buckets.check_counts(self._counts)
        result = judge.judge(evidence, moved, seconds)
        if result.alerts:
            result.alerts = [ranges.explained(a, state, self._partition) for a in result.alerts]
        if judge.has_accepted():
            step.accept(state)
            judge.start_afresh()
        elif occasion == ORDINARY and not math.isnan(evidence):
            learn(state, is_away := judge.is_away())
            if offered is None or is_away:
                self._successor = None
            else:
                self._consider(offered)
        return result
