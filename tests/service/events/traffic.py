"""Single requests of a few hosts, a little out of order, with a fault of each kind."""

import random
from typing import Any

START = 1_700_000_040  # a whole minute
MINUTES = 130
SLOW, STOPPED = range(100, 110), range(105, 115)
FLAGS = "--every=1m", "--lateness=5s", "--key=host", "--value=bytes", "--distribution=latency"


def requests(per_minute: int = 60) -> list[dict[str, Any]]:
    """A fifth of web-1's take 2 s while SLOW, and web-2 has none while STOPPED."""
    rng, found = random.Random(0), []
    for minute in range(MINUTES):
        for n in range(2 * per_minute):
            host, time = f"web-{1 + n % 2}", START + 60 * (minute + n / (2 * per_minute))
            is_slow = host == "web-1" and minute in SLOW and n % 10 == 0
            latency = 2.0 if is_slow else round(rng.lognormvariate(-3, 0.5), 4)
            event = {
                "time": time,
                "host": host,
                "latency": latency,
                "bytes": rng.randrange(900, 1100),
            }
            if rng.random() < 0.9 and not (host == "web-2" and minute in STOPPED):
                found.append((time + rng.uniform(0, 4), event))
    return [event for _, event in sorted(found, key=lambda each: each[0])]
