"""The detectors as river components."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

from river import base

from streamapt.detect import inputs
from streamapt.detect.change import lone
from streamapt.detect.migrations import format1, layouts
from streamapt.detect.monitor import Monitor
from streamapt.detect.numeric import LARGEST
from streamapt.detect.options import check_run_length
from streamapt.detect.record import empty
from streamapt.detect.store import snapshot
from streamapt.detect.workspace import workspace

# Monitor's scores are spread over 0 to 1 with these two at 0.25 and 0.75, because river's
# metrics and filters use fixed thresholds in that range.
_ORDINARY_SCORE, _ALARMING_SCORE = 2.0, 4.0
_MIDDLE = math.sqrt(_ORDINARY_SCORE * _ALARMING_SCORE)
_STEEPNESS = math.log(9) / math.log(_ALARMING_SCORE / _ORDINARY_SCORE)
# A warning is on while the stream is this near to a drift: by ranks, a twentieth of the evidence.
_WARNING = 0.67


class AnomalyDetector(base.AnomalyDetector):
    """Scores each observation by how improbable it is under Markov adaptive Pólya trees.

    Scores lie between 0 and 1: ordinary points get about 0.25, and 0.85 is roughly where
    `Monitor` would alert. They are 0 for the first few dozen points. Features need no scaling,
    and may be missing, appear or vanish.

    Parameters
    ----------
    window
        How many of the latest values the densities are learned from.
    time
        The key of `x` that holds a datetime or epoch seconds, if any. It is not a feature.
    categorical
        The keys of `x` whose values are labels.

    Examples
    --------
    >>> import random
    >>> rng = random.Random(1)
    >>> detector = AnomalyDetector()
    >>> for _ in range(500):
    ...     detector.learn_one({"latency": rng.gauss(100, 5)})
    >>> detector.score_one({"latency": 101}) < 0.5 < detector.score_one({"latency": 150})
    True

    """

    def __init__(
        self,
        window: int = 2048,
        time: Hashable | None = None,
        categorical: Sequence[str] | None = None,
    ) -> None:
        self.window = window
        self.time = time
        self.categorical = categorical
        self._monitor = Monitor(window=window, categorical=categorical or ())

    def learn_one(self, x: dict[Any, Any]) -> None:
        self._monitor._step(x, None, True, self.time)

    def score_one(self, x: dict[Any, Any]) -> float:
        odds = (self._monitor._step(x, None, False, self.time) / _MIDDLE) ** _STEEPNESS
        return odds / (1 + odds)


class DriftDetector(base.DriftAndWarningDetector):
    """Detects any change in the distribution of floats, counts or booleans.

    It needs no scaling, and skips NaN. It reports a fall as it does a
    rise, so fed a model's errors it also fires when the model gets markedly better.

    Parameters
    ----------
    run_length
        The mean number of points between false alarms on an unchanged stream.

    Examples
    --------
    >>> import random
    >>> rng = random.Random(2)
    >>> detector, drifts = DriftDetector(), []
    >>> for index in range(1200):
    ...     detector.update(rng.gauss(0, 1 if index < 1000 else 3))
    ...     if detector.drift_detected:
    ...         drifts.append(index)
    >>> len(drifts), 1000 < drifts[0] < 1050
    (1, True)

    """

    def __init__(self, run_length: float = 10_000) -> None:
        super().__init__()
        check_run_length(run_length)
        self.run_length = run_length
        self._evidence = empty(lone.Lone, 1)

    def update(self, x: float) -> None:
        if type(x) is not float or not -LARGEST < x < LARGEST:
            x = inputs.number(x)
            if math.isnan(x):
                self._drift_detected = False
                return
            x = min(max(x, -LARGEST), LARGEST)
        drift, nearness = lone.update(workspace(), self._evidence, x, float(self.run_length))
        self._drift_detected, self._warning_detected = drift, _WARNING <= nearness < 1

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_evidence": snapshot.pack({}, [self._evidence])}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _evidence=empty(lone.Lone, 1))
        version, _, content = snapshot.unpack(state["_evidence"])
        if version == 1:
            format1.migrate_lone(content, self._evidence, float(self.run_length))
        elif version < snapshot.VERSION:
            snapshot.fill([old := layouts.zeros(version, "lone", 1)], content)
            layouts.carry(old, self._evidence)
        else:
            snapshot.fill([self._evidence], content)
