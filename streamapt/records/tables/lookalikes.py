"""Reports and logs that would pass for a table with spaces between its cells, and are none."""

import re

from streamapt.records.record import InputError

_SIGNS = {
    # Its first report has the CPUs, or the time on a line of its own.
    r"Linux \S+ \(.*\(\d+ CPU\)\s*\n(?:avg-cpu:|\d.*\n(?:avg-cpu:|\s*Device))": (
        "a report of iostat; convert one made without -t by `jc --iostat`, or scan `sar -d`"
    ),
    r'(?:\S+ ){3,4}\[\d\d/\w{3}/\d{4}(?::\d\d){3} [-+]\d{4}\] "': (
        "a web server's access log; convert it by `jc --clf`"
    ),
}


def refuse_lookalike(start: str) -> None:
    """Raise `InputError` for a text that starts as one of them does."""
    for signs, advice in _SIGNS.items():
        if re.match(rf"\s*+{signs}", start):
            raise InputError(f"this is no table, but {advice}")
