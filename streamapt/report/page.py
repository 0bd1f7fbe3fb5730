"""The page: a template, its style and scripts, plotly.js and the data, all in one file."""

import html
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from string import Template

import orjson

from streamapt.records.cells.times import find_zone
from streamapt.report.content import describe_keys
from streamapt.report.fleet import describe_fleet, keys_by_turns
from streamapt.report.recording import Recording

_ASSETS = files(__package__) / "assets"
_SCRIPTS = ("charts.js", "heat.js", "map.js", "fleet.js", "page.js")


def write_report(
    path: Path,
    recording: Recording,
    *,
    title: str,
    facts: Mapping[str, str],
    notes: Sequence[str],
    window: int,
    timezone: str,
) -> None:
    """Write the report of a scan.

    Args:
        path: Where to write it.
        recording: The scan's rows and results.
        title: The name of the input.
        facts: Labelled lines for the top of the page.
        notes: Sentences to go below them.
        window: How many rows to fit each density to.
        timezone: The zone in which to show times.
    """
    from plotly.offline import get_plotlyjs

    zone = find_zone(timezone)
    fleet = describe_fleet(recording, zone)
    data = {
        "facts": facts,
        "notes": notes,
        "timezone": timezone,
        "fleet": fleet,
        "keys": describe_keys(recording, window, zone, keys_by_turns(fleet) if fleet else ()),
    }
    # With no "<" in it, nothing in the data can end its script element.
    encoded = orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY).decode().replace("<", r"\u003c")
    page = Template(_asset("page.html")).substitute(
        title=html.escape(title),
        style=_asset("page.css"),
        data=encoded,
        plotly=get_plotlyjs(),
        script="".join(map(_asset, _SCRIPTS)),
    )
    path.write_text(page, encoding="utf-8")


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")
