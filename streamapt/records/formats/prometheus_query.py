"""The answer to a Prometheus range query."""

import re
from collections.abc import Iterator
from typing import Any

from streamapt.records.fields import Fields, join_key
from streamapt.records.formats.format import (
    Decoded,
    Format,
    Framing,
    Remark,
    Samples,
    Unwatched,
    label,
    member,
    selector,
    unzipped,
)
from streamapt.records.formats.histograms import ADVICE, bound_of
from streamapt.records.formats.query_histograms import AnswerHistograms
from streamapt.records.record import InputError, quoted

_SIGNS = re.compile(
    r'"resultType"\s*:\s*"(?:matrix|vector|scalar|string)"'
    r'|"result"\s*:\s*\[\s*\{\s*"(?:metric"\s*:\s*\{|values"\s*:\s*\[)'
    r'|\A\s*\{\s*"status"\s*:\s*"error"\s*,\s*"errorType"\s*:\s*"\w+"\s*,\s*"error"'
)
_SINGLE_BUCKETS = 'buckets are watched one by one, unless there are others and one has le="+Inf"'


class RangeQuery(Format):
    """Each series has the one feature `value`, since the result of a query may have no name.

    Args:
        query: Its text and its step in seconds, if they are known.
    """

    name = "prometheus-query"
    framing = Framing.ANSWER

    def __init__(self, fields: Fields, query: tuple[str, float] | None = None) -> None:
        super().__init__(fields)
        self._query = query
        if fields.categorical or set(fields.values) - {"value"}:
            raise InputError("Prometheus names its own times and values; only --key applies")

    @staticmethod
    def recognises(start: str) -> bool:
        return start.lstrip().startswith("{") and _SIGNS.search(start[:4096]) is not None

    def decode(self, unit: Any) -> Iterator[Decoded]:
        data = member(unit, "data", dict, unit)
        if unit.get("status") == "error":
            raise InputError(f"Prometheus answered with an error: {quoted(unit.get('error'), 200)}")
        if data.get("resultType") != "matrix":
            raise InputError("this is not the answer to a range query; ask /api/v1/query_range")
        for text in (*member(unit, "warnings", list, []), *member(unit, "infos", list, [])):
            yield Remark(f"Prometheus warns: {quoted(text, 200)}")
        if unit.get("isPartial") is True:
            yield Remark("the answer says that it is partial")
        keys: set[str] = set()
        for item in self._series(member(data, "result", list)):
            if isinstance(item, Samples):
                key, _ = self.identify(item)
                if key in keys:
                    raise InputError(
                        f"several series are called {quoted(key)}; add a label with --key"
                    )
                keys.add(key)
            yield item

    def identify(self, samples: Samples) -> tuple[str, dict[str, str]]:
        """With `--key`, the values of those labels alone are the key."""
        if not self.fields.keys:
            _, labels = super().identify(samples)
            return samples.name + selector(labels), labels
        named = {"__name__": samples.name, **samples.labels}
        if absent := [key for key in self.fields.keys if key not in named]:
            raise InputError(f"--key {absent[0]!r} is no label of {quoted(samples.labels, 200)}")
        labels = {key: named[key] for key in self.fields.keys}
        return join_key([named[key] for key in self.fields.keys]), labels

    def _series(self, result: list[Any]) -> Iterator[Decoded]:
        names = list(map(_name_and_labels, result))
        gathered = AnswerHistograms(names if self.fields.histograms else (), self._query)
        for (name, labels), series in zip(names, result, strict=True):
            if self.fields.histograms and gathered.take(name, labels, series):
                continue
            if histograms := member(series, "histograms", list, []):
                kind = "a native histogram; query a histogram_quantile() of it"
                yield Unwatched(name or selector(labels), kind, len(histograms))
            times, values = unzipped(member(series, "values", list, [] if histograms else None))
            if histograms or bound_of(labels) is not None:
                yield Remark(_SINGLE_BUCKETS if self.fields.histograms else ADVICE)
            if name.endswith("_total"):
                advice = "query its rate(), or pass --counter value"
                yield Remark(f"{quoted(name)} looks like a counter; {advice}")
            yield Samples(name, labels, times, {"value": values})
        yield from gathered.samples()


def _name_and_labels(series: Any) -> tuple[str, dict[str, str]]:
    labels = {key: label(value) for key, value in member(series, "metric", dict).items()}
    return labels.pop("__name__", ""), labels
