"""A detector's arguments: checked, in a form that JSON keeps, and resolved for each feature."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

from streamapt.detect import calendar
from streamapt.detect.expect import zones
from streamapt.detect.gauges.budget import DEFAULT_ALPHA, MOST_SEVERITY
from streamapt.detect.results import DIRECTIONS, Direction
from streamapt.detect.workspace import MAX_WINDOW
from streamapt.durations import DAY

Amount = float | str
"""A number in a feature's units, or a share such as "5%"."""

Seconds = float | timedelta

OTHERS = "*"  # in a mapping by feature, stands for those that it does not name
_LEAST_WINDOW, _LEAST_RUN_LENGTH = 64, 10
_SIDES = {direction: side for side, direction in DIRECTIONS.items()}


class Wanted(NamedTuple):
    """The departures of one feature that may page: their side, or 0, and their least size."""

    side: int
    least: float
    least_share: float


@dataclass(frozen=True)
class Options:
    """`Monitor` says what each means. No record stores them, so a new one is no new format."""

    alpha: float = DEFAULT_ALPHA
    run_length: float = 10_000
    direction: Direction | dict[str, Direction] = "both"
    window: int = 2048
    categorical: tuple[str, ...] = ()
    timezone: str | None = None
    counters: tuple[str, ...] = ()
    min_change: Amount | dict[str, Amount | None] | None = None
    accept_after: float = DAY
    min_duration: float | None = None
    min_severity: float | None = None
    holidays: tuple[str, ...] = ()
    maintenance: tuple[calendar.Window, ...] = ()

    def changed(self, **given: Any) -> Self:
        """These options with some others as a user gave them, or a `ValueError` that names one."""
        if unknown := given.keys() - _CHECKS.keys():
            raise TypeError(f"there is no option {min(unknown)!r}")
        options = replace(self, **{name: _CHECKS[name](x) for name, x in given.items()})
        if both := set(options.categorical) & set(options.counters):
            raise ValueError(f"{min(both)!r} cannot be both categorical and among the counters")
        return options

    def phase_to(self, wanted: Self, time: float) -> float:
        """What to add to local times, when a restored detector goes on with other options.

        The days that were learned keep their place, and follow the new zone from here on.
        """
        for name in "window", "categorical":
            if (old := getattr(self, name)) != (new := getattr(wanted, name)):
                raise ValueError(
                    f"the snapshot was learned with {name}={old!r}, which cannot become {new!r}"
                )
        return zones.offset(self.timezone, time) - zones.offset(wanted.timezone, time)

    def to_dict(self) -> dict[str, Any]:
        return {k: dict(x) if isinstance(x, dict) else x for k, x in vars(self).items()}

    def limits(self) -> tuple[float, ...]:
        """As in `episodes.Limits`."""
        least = self.min_duration or 0.0, self.min_severity or 0.0
        return self.alpha, self.run_length, self.accept_after, *least

    def wanted(self, feature: str) -> Wanted:
        side = _SIDES[for_feature(self.direction, feature) or "both"]
        amount = for_feature(self.min_change, feature) or 0.0
        if isinstance(amount, str):
            return Wanted(side, 0.0, float(amount[:-1]) / 100)
        return Wanted(side, amount, 0.0)

    def occasion(self, time: float) -> int:
        """Whether a time is ordinary, a holiday or in maintenance."""
        return calendar.occasion(self.maintenance, self.holidays, self.timezone, time)


def for_feature(setting: Any, feature: str) -> Any:
    return setting.get(feature, setting.get(OTHERS)) if isinstance(setting, dict) else setting


def names(given: Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(sorted(set(map(str, given))))


def _number(name: str, least: float, most: float, what: str, x: Any) -> float:
    if not (isinstance(x, Real) and least <= x <= most and x != math.inf):  # type: ignore[operator]
        raise ValueError(f"{name} must {what}, not {x!r}")
    return float(x)


def check_run_length(run_length: float) -> float:
    what = f"be a number from {_LEAST_RUN_LENGTH} up"
    length = _number("run_length", _LEAST_RUN_LENGTH, math.inf, what, run_length)
    return int(length) if length % 1 == 0 else length


def _window(window: int) -> int:
    what = f"be an integer from {_LEAST_WINDOW} to {MAX_WINDOW}"
    most = MAX_WINDOW if isinstance(window, Integral) else 0
    return int(_number("window", _LEAST_WINDOW, most, what, window))


def _timezone(timezone: object) -> str:
    zones.find(str(timezone))
    return str(timezone)


def _optional(check: Callable[[Any], object], setting: object) -> object:
    return None if setting is None else check(setting)


def _by_feature(check: Callable[[Any], object], setting: object) -> object:
    if isinstance(setting, Mapping):
        return {str(name): check(setting[name]) for name in sorted(setting, key=str)}
    return check(setting)


def _direction(direction: object) -> object:
    if direction not in tuple(_SIDES):
        raise ValueError(f"direction must be 'up', 'down' or 'both', not {direction!r}")
    return direction


def _seconds(name: str, duration: object) -> float:
    seconds = duration.total_seconds() if isinstance(duration, timedelta) else duration
    return _number(name, 0, math.inf, "be a number of seconds from 0 up", seconds)


def _amount(amount: Any) -> Amount:
    is_share = isinstance(amount, str) and amount.strip().endswith("%")
    try:
        number = float(amount.strip()[:-1] if is_share else amount)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 <= number < math.inf:
        raise ValueError(
            f"min_change must be a number from 0 up or a share such as '5%', not {amount!r}"
        )
    return f"{number:.15g}%" if is_share else number


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "alpha": partial(_number, "alpha", math.ulp(0), math.nextafter(1, 0), "lie between 0 and 1"),
    "run_length": check_run_length,
    "direction": partial(_by_feature, _direction),
    "window": _window,
    "categorical": names,
    "timezone": partial(_optional, _timezone),
    "counters": names,
    "min_change": partial(_by_feature, partial(_optional, _amount)),
    "accept_after": partial(_seconds, "accept_after"),
    "min_duration": partial(_optional, partial(_seconds, "min_duration")),
    "min_severity": partial(
        _optional,
        partial(
            _number, "min_severity", 0, MOST_SEVERITY, f"be a number from 0 to {MOST_SEVERITY:.0f}"
        ),
    ),
    "holidays": calendar.checked_holidays,
    "maintenance": calendar.checked_windows,
}
