"""`streamapt demo`: a scan of real data that ships with river."""

from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from typing import Any

import click

from streamapt.cli.options import OUTPUT
from streamapt.cli.scan import scan

_INTRODUCTION = """\
Two months of hourly water flow through a pipeline in Italy, from river's WaterFlow data set.
It has three outages. The monitor is told nothing about them.
"""
_HEADING = "   row  time (UTC)        kind    what happened"


@click.command()
@click.option("--report", type=OUTPUT, metavar="OUT.html", help="Also write a page of charts.")
def demo(report: Path | None) -> None:
    """Find the outages in a real series of water flow."""
    from streamapt.cli.run import run

    data = files("river") / "datasets" / "water-flow.csv"
    params = scan.make_context("scan", [str(data)]).params
    click.echo(_INTRODUCTION)
    run(params | {"report": report}, _readable, _HEADING)


def _readable(key: str | None, alert: Any) -> bytes:
    """The demo asks for no episode's end, so this gets only alerts."""
    moment = datetime.fromtimestamp(alert.time or 0, UTC)
    return f"{alert.index:6}  {moment:%Y-%m-%d %H:%M}  {alert.kind:6}  {alert.message}".encode()
