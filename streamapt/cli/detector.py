"""The flags that become arguments of `Monitor`."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import click

from streamapt.cli.options import Command, with_options
from streamapt.records.cells.times import find_zone

if TYPE_CHECKING:
    from streamapt.service.keys.monitors import KeyedMonitors

# What is not given is left to `Monitor`.
_DETECTOR_OPTIONS = (
    click.option(
        "--alpha", type=float, help="The share of ordinary points that may raise a point alert."
    ),
    click.option(
        "--run-length",
        type=int,
        help="The least mean number of points between false change alerts.",
    ),
    click.option(
        "--direction",
        metavar="[FIELD=]up|down|both",
        multiple=True,
        help="Alert on values that are too high, too low, or both (the default); "
        "repeat to set it by field.",
    ),
    click.option(
        "--min-change",
        metavar="[FIELD=]X",
        multiple=True,
        help="Raise no alert for a smaller departure: a number in the field's units, "
        "or a share such as 5%; repeat to set it by field.",
    ),
    click.option(
        "--counter",
        metavar="FIELD",
        multiple=True,
        help="A field that only grows and restarts from zero, whose rate is watched; "
        "repeat for several.",
    ),
    click.option("--window", type=int, help="How many recent points each density is learned from."),
)


def detector_options(command: Command) -> Command:
    """Add --alpha, --run-length, --direction, --min-change, --counter and --window."""
    return with_options(command, _DETECTOR_OPTIONS)


def monitor_options_from(params: Mapping[str, Any]) -> dict[str, Any]:
    """Every argument of `Monitor`, with its defaults filled in, or a usage error."""
    from streamapt import Monitor

    try:
        given = {name: params[name] for name in ("alpha", "run_length", "window", "categorical")}
        given |= {name: _by_field(params[name]) for name in ("direction", "min_change")}
        given |= {"counters": params["counter"], "timezone": _zone(params["timezone"])}
        return Monitor(**{name: x for name, x in given.items() if x is not None}).options
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def monitors_from(params: Mapping[str, Any]) -> "KeyedMonitors":
    """No keys yet, with these options and the `key_options`."""
    from streamapt.service.keys.monitors import KeyedMonitors

    limits = params["max_keys"], params["key_idle"], params["silence"]
    return KeyedMonitors(monitor_options_from(params), *limits)


def _by_field(settings: Sequence[str]) -> str | dict[str, str] | None:
    """A setting that names no field is for all the rest. A field's name may itself hold a "="."""
    parts = (setting.rpartition("=") for setting in settings)
    found = {field if equals else "*": value for field, equals, value in parts}
    return found.get("*") if found.keys() <= {"*"} else found


def _zone(name: str | None) -> str | None:
    """The flag takes more spellings of an offset than `Monitor` does."""
    if name is None or (zone := find_zone(name)) is UTC:
        return None
    return getattr(zone, "key", None) or datetime(2000, 1, 1, tzinfo=zone).isoformat()[-6:]
