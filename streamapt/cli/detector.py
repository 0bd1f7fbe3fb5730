"""The flags that become arguments of `Monitor`."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import click

from streamapt.cli.options import Command, Duration, with_options
from streamapt.records.cells.times import find_zone

if TYPE_CHECKING:
    from streamapt.service.keys.monitors import KeyedMonitors
    from streamapt.service.keys.overrides import Override

# The parameters that a query or a match may set for its own keys.
BY_KEY = (
    "alpha",
    "run_length",
    "direction",
    "min_change",
    "counter",
    "window",
    "timezone",
    "accept_after",
    "min_duration",
    "min_severity",
    "holidays",
)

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
    click.option(
        "--accept-after",
        type=Duration(),
        help="How long a departure may last before it is the new normal; a day by default.",
    ),
    click.option(
        "--min-duration", type=Duration(), help="How long a departure must last to raise an alert."
    ),
    click.option(
        "--min-severity", type=float, metavar="X", help="Raise no alert that is less severe."
    ),
    click.option(
        "--holidays",
        metavar="COUNTRY|DATE",
        multiple=True,
        help="Days that are not learned, and are judged as weekends are: a country such as IT "
        "or US-CA, or a date such as 2026-12-24; repeat for several.",
    ),
    click.option("--window", type=int, help="How many recent points each density is learned from."),
)


def detector_options(command: Command) -> Command:
    """Add the options of `BY_KEY` but --timezone, which also says how times are read."""
    return with_options(command, _DETECTOR_OPTIONS)


def monitor_options_from(params: Mapping[str, Any]) -> dict[str, Any]:
    """Every argument of `Monitor`, with its defaults filled in, or a usage error."""
    from streamapt import Monitor

    try:
        return Monitor(categorical=params.get("categorical", ()), **_arguments(params)).options
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def own_options(params: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Monitor` that some of `BY_KEY` stand for. Raises `ValueError`."""
    from streamapt import Monitor

    given = _arguments(params)
    checked = Monitor(**given).options
    return {name: checked[name] for name in given}


def monitors_from(params: Mapping[str, Any], overrides: Sequence["Override"]) -> "KeyedMonitors":
    """No keys yet, with these options and the `key_options`."""
    from streamapt.service.keys.monitors import KeyedMonitors

    limits = params["max_keys"], params["key_idle"], params["silence"]
    return KeyedMonitors(monitor_options_from(params), *limits, overrides, params["resolved"])


def _arguments(params: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: params[name] for name in BY_KEY if params.get(name) is not None}
    for name in "direction", "min_change":
        if settings := given.pop(name, None):
            given[name] = _by_field(settings)
    if "counter" in given:
        given["counters"] = given.pop("counter")
    if "timezone" in given:
        given["timezone"] = _zone(given["timezone"])
    return given


def _by_field(settings: Sequence[str]) -> str | dict[str, str] | None:
    """A setting that names no field is for all the rest. A field's name may itself hold a "="."""
    parts = (setting.rpartition("=") for setting in settings)
    found = {field if equals else "*": value for field, equals, value in parts}
    return found.get("*") if found.keys() <= {"*"} else found


def _zone(name: str) -> str | None:
    """The flag takes more spellings of an offset than `Monitor` does."""
    if (zone := find_zone(name)) is UTC:
        return None
    return getattr(zone, "key", None) or datetime(2000, 1, 1, tzinfo=zone).isoformat()[-6:]
