"""Links to the graph of one series of a query."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from urllib.parse import quote, urlencode

import orjson

from streamapt.prometheus.queries import Query

_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_METRIC = re.compile(r"[A-Za-z_:][A-Za-z0-9_:]*")
# The graph shows this many steps of what was usual, and leaves room for these still to come.
_STEPS_BEFORE, _STEPS_AFTER = 120, 30


def graph_link(query: Query, labels: Mapping[str, str], since: float, until: float) -> str:
    """The server's own graph of the series with these labels, around a stretch of time."""
    step = query.step / 1000
    start, end = since - _STEPS_BEFORE * step, until + _STEPS_AFTER * step
    arguments = {
        "g0.expr": one_series(query.text, labels, query.has_histograms),
        "g0.tab": 0,
        "g0.range_input": f"{(end - start) // 60 + 1:.0f}m",
        "g0.end_input": f"{datetime.fromtimestamp(end, UTC):%Y-%m-%d %H:%M:%S}",
    }
    return f"{query.api.url}/graph?{urlencode(arguments, quote_via=quote)}"


def one_series(expression: str, labels: Mapping[str, str], has_buckets: bool = False) -> str:
    """An expression cut down to one series, whatever it is made of.

    `absent` of a metric that does not exist is a series with the selector's labels.

    >>> print(one_series("node_load5", {"host": 'a"b'}))
    node_load5{host="a\\"b"}
    >>> print(one_series("sum by (host) (x)", {"host": "a"}))
    (sum by (host) (x)) and absent(only_this{host="a"})
    """
    if not labels:
        return expression
    matchers = ", ".join(
        f"{name if _NAME.fullmatch(name) else _quoted(name)}={_quoted(value)}"
        for name, value in labels.items()
    )
    if _METRIC.fullmatch(expression):
        return f"{expression}{{{matchers}}}"
    end_of_comment = "\n" if "#" in expression else ""
    matching = " ignoring (le)" if has_buckets else ""
    return f"({expression}{end_of_comment}) and{matching} absent(only_this{{{matchers}}})"


def _quoted(text: str) -> str:
    return orjson.dumps(text).decode()
