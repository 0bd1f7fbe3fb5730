"""Test data with gross anomalies, and what `streamapt scan` makes of it."""

import json
import random
from collections.abc import Iterable, Iterator
from itertools import count, islice
from typing import Any

from tests.cli.commands import alerts_of, invoke
from tests.service.deployment import by_key

Keyed = tuple[str, dict[str, Any]]


def endless(n_keys: int, seed: int = 0) -> Iterator[Keyed]:
    """Each key in turn: noise with frequent spikes, on a level that shifts now and then."""
    rng = random.Random(seed)
    levels = [0.0] * n_keys
    for step in count():
        for n in range(n_keys):
            if rng.random() < 0.002:
                levels[n] += rng.choice([-8, 8])
            spike = rng.uniform(50, 500) if step > 100 and rng.random() < 0.015 else 0
            load = levels[n] + rng.gauss() + spike
            host = f"host-{n}"
            yield host, {"host": host, "ts": 1_700_000_000 + 60 * step, "cpu": {"load": load}}


def stream(n_keys: int, steps: int, seed: int = 0) -> list[Keyed]:
    return list(islice(endless(n_keys, seed), n_keys * steps))


def json_lines(records: Iterable[Keyed]) -> bytes:
    return "".join(f"{json.dumps(payload)}\n" for _, payload in records).encode()


def scan(records: Iterable[Keyed], *options: str) -> list[dict[str, Any]]:
    return scan_bytes(json_lines(records), "--key=host", *options)


def scan_bytes(data: bytes, *options: str) -> list[dict[str, Any]]:
    return by_key(alerts_of(invoke("scan", "-", *options, stdin=data)))
