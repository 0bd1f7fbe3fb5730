"""An HTTP service whose latency is exported as a classic and as a native histogram.

It reports the time that each request's path stands for, and not the time that it took, so that a
busy machine is no fault.
"""

import math
import random
import struct
import threading
from collections import Counter
from itertools import pairwise

from prometheus_client import CollectorRegistry, Histogram, generate_latest

from tests.service.servers import Request

SLOW = 1.8
_BATCH = 400  # requests in one call, so that a short test has the traffic of a long one
_SCHEMA = 3
_PROTOBUF = (
    "application/vnd.google.protobuf; proto=io.prometheus.client.MetricFamily; encoding=delimited"
)


class Shop:
    """Answers `/metrics` through prometheus-client, and `/native` as a Go client would."""

    def __init__(self) -> None:
        self.has_slow_path = False
        self.scrapes: Counter[str] = Counter()
        self._registry, self._rng, self._lock = (
            CollectorRegistry(),
            random.Random(0),
            threading.Lock(),
        )
        self._latency = Histogram("request_seconds", "Latency.", registry=self._registry)
        self._native: Counter[int] = Counter()

    def answer(self, request: Request) -> tuple:
        with self._lock:
            self.scrapes[request.path] += 1
            if request.path == "/metrics":
                return 200, generate_latest(self._registry), ("Content-Type", "text/plain")
            if request.path == "/native":
                return 200, self._as_protobuf(), ("Content-Type", _PROTOBUF)
            for n in range(_BATCH):
                is_slow = self.has_slow_path and n % 20 == 0
                self._observe(SLOW if is_slow else self._rng.lognormvariate(-3, 0.5))
            return 200, b""

    def _observe(self, seconds: float) -> None:
        self._latency.observe(seconds)
        self._native[math.ceil(math.log2(seconds) * 2**_SCHEMA)] += 1

    def _as_protobuf(self) -> bytes:
        """The numbers are those of the fields in Prometheus' metrics.proto."""
        indices = range(min(self._native, default=0), max(self._native, default=0) + 1)
        deltas = (b - a for a, b in pairwise([0, *(self._native[index] for index in indices)]))
        histogram = (
            _field(1, self._native.total())
            + _field(5, _zigzag(_SCHEMA))
            + _varint(6 << 3 | 1)
            + struct.pack("<d", 2.0**-128)
            + _field(12, _field(1, _zigzag(indices[0])) + _field(2, len(indices)))
            + b"".join(_field(13, _zigzag(delta)) for delta in deltas)
        )
        family = _field(1, b"native_seconds") + _field(3, 4) + _field(4, _field(7, histogram))
        return _varint(len(family)) + family


def _field(number: int, value: int | bytes) -> bytes:
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    return _varint(number << 3 | 2) + _varint(len(value)) + value


def _varint(n: int) -> bytes:
    return bytes([n]) if n < 0x80 else bytes([n & 0x7F | 0x80]) + _varint(n >> 7)


def _zigzag(n: int) -> int:
    return 2 * n if n >= 0 else -2 * n - 1
