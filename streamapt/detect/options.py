"""A monitor's arguments: checked, in a form that JSON keeps, and resolved for each feature."""

import math
from collections.abc import Callable, Iterable, Mapping
from datetime import timedelta
from numbers import Integral, Real
from typing import Any

from streamapt.detect import calendar
from streamapt.detect.expect import zones
from streamapt.detect.score.severity import MOST as MOST_SEVERITY
from streamapt.detect.workspace import MAX_WINDOW

Amount = float | str
"""A number in a feature's units, or a share such as "5%"."""

Seconds = float | timedelta

OTHERS = "*"  # in a mapping by feature, stands for those that it does not name
LEAST_WINDOW = 64
_LEAST_RUN_LENGTH = 10
_SIDES = {"up": 1, "down": -1, "both": 0}


def checked(
    alpha: float,
    run_length: float,
    direction: object,
    window: int,
    categorical: Iterable[str],
    timezone: str | None,
    counters: Iterable[str],
    min_change: object,
    accept_after: Seconds,
    min_duration: Seconds | None,
    min_severity: float | None,
    holidays: Iterable[Any],
    maintenance: Iterable[Any],
) -> dict[str, Any]:
    """The arguments by name, or a `ValueError` that names the bad one."""
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise ValueError(f"alpha must lie between 0 and 1, not {alpha!r}")
    check_run_length(run_length)
    if not (isinstance(window, Integral) and LEAST_WINDOW <= window <= MAX_WINDOW):
        raise ValueError(
            f"window must be an integer from {LEAST_WINDOW} to {MAX_WINDOW}, not {window!r}"
        )
    if timezone is not None:
        zones.find(timezone := str(timezone))
    labels, totals = names(categorical), names(counters)
    if both := set(labels) & set(totals):
        raise ValueError(f"{min(both)!r} cannot be both categorical and among the counters")
    return {
        "alpha": float(alpha),
        "run_length": int(run_length) if run_length % 1 == 0 else float(run_length),
        "direction": _by_feature(direction, _direction),
        "window": int(window),
        "categorical": labels,
        "timezone": timezone,
        "counters": totals,
        "min_change": _by_feature(min_change, _amount),
        "accept_after": _seconds("accept_after", accept_after),
        "min_duration": None if min_duration is None else _seconds("min_duration", min_duration),
        "min_severity": None if min_severity is None else _severity(min_severity),
        "holidays": calendar.checked_holidays(holidays),
        "maintenance": calendar.checked_windows(maintenance),
    }


def check_run_length(run_length: float) -> None:
    if not (isinstance(run_length, Real) and _LEAST_RUN_LENGTH <= run_length < math.inf):
        raise ValueError(
            f"run_length must be a number from {_LEAST_RUN_LENGTH} up, not {run_length!r}"
        )


def wishes(options: Mapping[str, Any], feature: str) -> tuple[int, float, float]:
    """A feature's side, and its least change in units and as a share, as in `state.WISHES`."""
    side = _SIDES[_for(feature, options["direction"]) or "both"]
    amount = _for(feature, options["min_change"]) or 0.0
    return (side, 0.0, float(amount[:-1]) / 100) if isinstance(amount, str) else (side, amount, 0.0)


def _for(feature: str, setting: Any) -> Any:
    return setting.get(feature, setting.get(OTHERS)) if isinstance(setting, dict) else setting


def names(given: Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(sorted(set(map(str, given))))


def _by_feature(setting: object, check: Callable[[Any], object]) -> object:
    if isinstance(setting, Mapping):
        return {str(name): check(setting[name]) for name in sorted(setting, key=str)}
    return check(setting)


def _direction(direction: object) -> object:
    if direction not in tuple(_SIDES):
        raise ValueError(f"direction must be 'up', 'down' or 'both', not {direction!r}")
    return direction


def _seconds(name: str, duration: object) -> float:
    seconds = duration.total_seconds() if isinstance(duration, timedelta) else duration
    if not (isinstance(seconds, Real) and 0 <= float(seconds) < math.inf):
        raise ValueError(f"{name} must be a number of seconds from 0 up, not {duration!r}")
    return float(seconds)


def _severity(severity: object) -> float:
    if not (isinstance(severity, Real) and 0 <= float(severity) <= MOST_SEVERITY):
        raise ValueError(
            f"min_severity must be a number from 0 to {MOST_SEVERITY:.0f}, not {severity!r}"
        )
    return float(severity)


def _amount(amount: Any) -> Amount | None:
    if amount is None:
        return None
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
