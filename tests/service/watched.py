"""Running `streamapt watch` on samples that are all in the past.

Its --delay decides which step is its present. Steps are long, so it stays there while a test looks.
"""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from tests.service.deployment import Copy

HOSTS = [f"web-{n:02}" for n in range(50)]
STEP = 600  # longer than Prometheus repeats a sample, so that a missing one is missing

_starts = count()


class Timeline:
    """Steps that end some hours ago, before anything that a Prometheus scrapes."""

    def __init__(self, n_steps: int) -> None:
        self._start = (int(time.time()) - 4 * 3600) // STEP * STEP - n_steps * STEP

    def __getitem__(self, step: int) -> int:
        return self._start + step * STEP

    def samples(self, values: Iterable[float | None]) -> list[tuple[int, float]]:
        return [(self[step], value) for step, value in enumerate(values) if value is not None]


@contextmanager
def started(
    directory: Path, timeline: Timeline, step: int, *options: str, port: int = 0
) -> Iterator[Copy]:
    """A process for which `step` is the present. It is killed at the end of the block."""
    arguments = [f"--state={directory / 'watch.db'}", f"--step={STEP}", *options]
    arguments.append(f"--delay={int(time.time()) - timeline[step]}")
    copy = Copy("watch", arguments, directory / f"watch-{next(_starts)}.log", {}, port)
    try:
        yield copy
    finally:
        copy.kill()
        print(copy.log)  # shown if the test failed


def wait_until_read(copy: Copy, moment: int) -> None:
    def has_read() -> bool:
        return set(copy.metric("query_timestamp_seconds").values()) == {moment}

    copy.wait_for(has_read, "watch to catch up")


@contextmanager
def watching(
    directory: Path, timeline: Timeline, step: int, *options: str, port: int = 0
) -> Iterator[Copy]:
    """Like `started`, once it has caught up."""
    with started(directory, timeline, step, *options, port=port) as copy:
        wait_until_read(copy, timeline[step])
        yield copy
