"""The flags that turn raw events into intervals."""

from collections.abc import Mapping
from typing import Any

import click

from streamapt.cli.options import Command, Duration, with_options
from streamapt.service.events.options import LATENESS, Every

# Each open interval takes memory for each key.
_MOST_OPEN = 1000

_OPTIONS = (
    click.option(
        "--every",
        type=Duration(least=0.001),
        help="Take the records for single events, and watch each key's count in intervals of this "
        "length, with the mean of each --value.",
    ),
    click.option(
        "--distribution",
        metavar="FIELD",
        multiple=True,
        help="With --every, a field whose whole distribution is watched; repeat for several.",
    ),
    click.option(
        "--lateness",
        type=Duration(),
        help=f"With --every, how long an interval waits for late events; {LATENESS:g}s by default.",
    ),
)


def every_options(command: Command) -> Command:
    """Add the options that `every_from` reads."""
    return with_options(command, _OPTIONS)


def every_from(params: Mapping[str, Any]) -> Every | None:
    """What a command's parameters ask for, if anything, or a usage error."""
    seconds, lateness = params["every"], params["lateness"]
    if seconds is None:
        if params["distribution"] or lateness is not None:
            flag = "--distribution" if params["distribution"] else "--lateness"
            raise click.UsageError(f"{flag} needs --every, such as --every 1m")
        return None
    for name, why in (
        ("categorical", "to count the events of each category, name its field with --key"),
        ("counter", "an interval's count starts from zero already"),
        ("histograms", "a histogram is summed up already"),
        ("query", "a query has intervals already, of one --step"),
    ):
        if params.get(name):
            raise click.UsageError(f"--every does not go with --{name}: {why}")
    if lateness is None:
        lateness = min(LATENESS, seconds)
    if lateness > _MOST_OPEN * seconds:
        raise click.UsageError(f"--lateness may be {_MOST_OPEN:,} times --every at most")
    means, distributions = (tuple(dict.fromkeys(params[x])) for x in ("value", "distribution"))
    return Every(seconds, lateness, means, distributions, params["per_column"])
