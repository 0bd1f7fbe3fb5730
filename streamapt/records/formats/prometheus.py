"""Prometheus and OpenMetrics text: `http_requests_total{code="200"} 1027 1710403200000`."""

import re
from collections.abc import Iterator
from functools import lru_cache

from streamapt.records.fields import Fields
from streamapt.records.formats import histograms
from streamapt.records.formats.format import (
    Decoded,
    Format,
    Framing,
    Samples,
    Unwatched,
    number,
    required,
)
from streamapt.records.formats.text_histograms import BucketLines, Family
from streamapt.records.record import (
    MAX_BATCH_SAMPLES,
    MAX_LABEL_LENGTH,
    MAX_LABELS,
    RecordError,
    quoted,
)

_METRIC = r"[A-Za-z_:][\w:]*+"
_QUOTED = r'"(?:[^"\\\n]++|\\.)*+"'
_LABELS = rf'\{{(?:[^"}}\n]++|{_QUOTED})*+\}}'
_TYPE = re.compile(rf"#\s+TYPE\s+({_METRIC}|{_QUOTED})\s+(\w+)")
# What follows a # is an exemplar. The library's parser for this text would take it for the time.
_SAMPLE = re.compile(
    rf"(?P<series>(?:{_METRIC})?\s*+{_LABELS}|{_METRIC}(?=\s))\s*+"
    r"(?P<value>\{[^}]*+\}|[^\s#]++)(?:\s++(?P<time>[-+.\deE]++))?(?:\s++st@\S++)?(?:\s++#.*)?"
)
_KINDS = "counter|gauge|histogram|gaugehistogram|summary|untyped|unknown|info|stateset"
# Labels start with a name and its value, or with a metric's name in quotes, which is no JSON.
_LABELLED = rf'(?:{_METRIC})?(?=\{{\s*(?:(?:\w+|{_QUOTED})\s*=\s*"|{_QUOTED}\s*[,}}])){_LABELS}'
_BARE = rf"{_METRIC}[ \t]++[-+.\dNI][-+.\w]*+"
# Below any comments and bare samples: a type, the help for the sample that follows, or a sample
# with labels. Or else nothing but bare samples, with times in milliseconds.
_SIGNS = re.compile(
    rf"\s*+(?:(?:#[^\n]*+|{_BARE}(?:[ \t]++[\d.]++)?[ \t]*+\n)\s*+)*?"
    rf"(?:# TYPE (?:{_METRIC}|{_QUOTED}) (?:{_KINDS})\s"
    rf"|# HELP ({_METRIC}) [^\n]*+\n\1[ {{]"
    rf"|{_LABELLED}[ \t]+[-+.\dNI])"
    rf"|\s*+(?:#[^\n]*+\s*+)*+(?:{_BARE}[ \t]++1\d{{12}}[ \t]*+\n\s*+)++[^\n]*+\Z"
)
_PARTS = ("_total", "_created", "_bucket", "_count", "_sum", "_gcount", "_gsum", "_info")
_HISTOGRAMS = ("histogram", "gaugehistogram")
_UNWATCHED = dict.fromkeys(_HISTOGRAMS, "a histogram") | {"info": "information"}


class Exposition(Format):
    """A name with its labels is a series. The `# TYPE` lines above say which are counters."""

    name = "prometheus"
    framing = Framing.LINES
    in_messages = True
    parts = ("column1", "column2", "column3")

    def __init__(self, fields: Fields) -> None:
        super().__init__(fields)
        self._types: dict[str, str] = {}
        self._buckets = BucketLines()

    @staticmethod
    def recognises(start: str) -> bool:
        return _SIGNS.match(start) is not None

    def decode(self, unit: str) -> Iterator[Decoded]:
        line = unit.strip()
        if declared := _TYPE.fullmatch(line):
            if len(self._types) >= MAX_BATCH_SAMPLES:
                self._types.clear()  # A family's samples follow its type at once.
            self._types[declared[1].strip('"')] = declared[2].lower()
        if line.startswith("#"):
            yield from self._buckets.release()
        elif line:
            yield from self._sample(line)

    def finish(self) -> Iterator[Decoded]:
        return iter(self._buckets.release())

    def _sample(self, line: str) -> list[Decoded]:
        parts = _SAMPLE.fullmatch(line)
        if parts is None:
            raise RecordError("undecodable", f"{quoted(line)} is not a name and a value")
        name, labels = _series(parts["series"])
        family, kind = self._family(name)
        if kind is None and name.endswith("_bucket") and "le" in labels:
            family, kind = name.removesuffix("_bucket"), "histogram"
        time, value = parts["time"], parts["value"]
        if kind is None and value.startswith("{") and self.fields.histograms:
            kind = "gaugehistogram" if value.startswith("{gcount") else "histogram"
        if not (self.fields.histograms and kind in _HISTOGRAMS):
            return [*self._buckets.release(), self._plain(name, labels, time, value, family, kind)]
        whose = Family.of(family, labels, is_cumulative=kind == "histogram")
        if value.startswith("{"):
            return [*self._buckets.release(), self._buckets.add_whole(whose, time, value)]
        if name != f"{family}_bucket":  # Its count and its sum say nothing more.
            return self._buckets.release()
        if (bound := histograms.bound_of(labels)) is None:
            raise RecordError("undecodable", f"the bucket {quoted(line)} has no number as its le")
        return self._buckets.add(whose, time, bound, required(value))

    @staticmethod
    def _plain(
        name: str, labels: dict[str, str], time: str, value: str, family: str, kind: str | None
    ) -> Decoded:
        if kind in _UNWATCHED:
            return Unwatched(family, _UNWATCHED[kind])
        if name == f"{family}_created":
            return Unwatched(name, "a time of creation")
        is_counter = kind == "counter" or (kind == "summary" and name != family)
        return Samples.one(name, labels, time, {name: number(value)}, is_counter)

    def _family(self, name: str) -> tuple[str, str | None]:
        """The family that a sample belongs to, and its declared type."""
        stem = name.removesuffix("_created")
        # Clients that write the older text declare a creation time as a gauge of its own.
        if stem != name and (stem in self._types or f"{stem}_total" in self._types):
            return stem, "counter"
        for family in (name, *(name.removesuffix(part) for part in _PARTS)):
            kind = self._types.get(family)
            if kind is not None and (family == name or kind not in ("gauge", "untyped", "unknown")):
                return family, kind
        return name, None


@lru_cache(1 << 12)
def _series(text: str) -> tuple[str, dict[str, str]]:
    from prometheus_client.parser import text_string_to_metric_families

    if len(text) > MAX_LABEL_LENGTH:
        raise RecordError("oversized", f"the labels are over {MAX_LABEL_LENGTH:,} characters long")
    if text.count('="') > MAX_LABELS:  # The parser's time grows with their square.
        raise RecordError("oversized", f"the sample has over {MAX_LABELS} labels")
    try:
        (family,) = text_string_to_metric_families(f"{text} 0")
        (sample,) = family.samples
    except (ValueError, IndexError):
        raise RecordError("undecodable", f"{quoted(text)} is not a name with labels") from None
    # To Prometheus, an empty label is no label.
    return sample.name, {name: value for name, value in sample.labels.items() if value}
