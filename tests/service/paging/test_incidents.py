"""`--incidents` with the real Prometheus, Kafka and Alertmanager, and processes that are killed."""

import random
import re
import time

import pytest

from tests.cli.commands import invoke
from tests.service.deployment import Copy
from tests.service.paging.receiver import receiver
from tests.service.processes import wait_for
from tests.service.servers import Prometheus

pytestmark = pytest.mark.usefixtures("prometheus_installed")

# The database comes last in the file, so that its samples are read after those that follow it.
QUERIES = "latency", "errors", "queue", "retries", "database"
FIRST, SECOND, LAST = 600, 630, 800  # minutes
START = (int(time.time()) - 4 * 3600) // 60 * 60 - 60 * LAST


def history():
    """Each series is far too high from its start to minute 650, but for the second fault's."""
    starts = {'database{host="db"}': FIRST, 'database{host="backup"}': SECOND}
    for n, query in enumerate(QUERIES[:4]):
        starts |= {f'{query}{{host="web-{h}"}}': FIRST + 1 + (n + h) % 3 for h in range(5)}
    rng = random.Random(0)
    return {
        series: [
            (
                START + 60 * n,
                rng.gauss(100, 1) + 1e4 * (start <= n < (650 if start < SECOND else 1e9)),
            )
            for n in range(LAST + 60)
        ]
        for series, start in starts.items()
    }


def test_a_fault_in_five_queries_is_one_page_and_a_later_one_is_another(tmp_path):
    with (
        Prometheus(tmp_path, history()) as prometheus,
        receiver(tmp_path) as pages,
        pages.running(),
    ):
        config = tmp_path / "watch.toml"
        config.write_text(
            f'prometheus = "{prometheus.url}"\nalertmanager = "{pages.url}"\nincidents = true\n'
            f'state = "{tmp_path / "watch.db"}"\nhistory = "1d"\nhold = 1\nmin-severity = 10\n'
            + "".join(f'[[query]]\nname = "{name}"\nexpr = "{name}"\n' for name in QUERIES)
        )

        def watch(minute, condition):
            """Its present moves on by a minute at most every minute, which no step here minds."""
            delay = f"--delay={int(time.time()) - START - 60 * minute}"
            copy = Copy("watch", [f"--config={config}", delay], tmp_path / f"{minute}.log", {})
            try:
                copy.wait_for(lambda: condition(copy), f"minute {minute}")
            finally:
                copy.kill()

        def summaries():
            return [each["annotations"]["summary"] for each in pages.alerts()]

        watch(FIRST - 30, lambda copy: len(copy.events("watching")) == len(QUERIES))
        watch(FIRST + 1, lambda _: pages.notifications)
        watch(FIRST + 10, lambda _: "20 more keys" in "".join(summaries()))
        watch(SECOND + 5, lambda _: len(pages.notifications) >= 2)
        watch(LAST, lambda _: len(pages.notifications) >= 3)
        (still_open,) = summaries()
        span = f"--start={START}", f"--end={START + 60 * LAST}"
        backtest = invoke("scan", f"--config={config}", *span).stderr

    first = r'Started with database is [\d,]+, above the expected .*, on host="db" since .* UTC'
    second = r'database is [\d,]+, above the expected .*, on host="backup" since .* UTC'
    expected = [
        ("firing", rf"{first}; \d+ more keys followed"),
        ("firing", second),
        ("resolved", f"{first}; 20 more keys followed"),
    ]
    for (status, summary), (wanted, pattern) in zip(pages.history(), expected, strict=True):
        assert status == wanted
        assert re.fullmatch(pattern, summary)
    assert re.fullmatch(second, still_open)
    assert re.search(r'incidents: 2; the widest started with .*"db"} at .* has 21 keys', backtest)


def test_one_copy_pages_once_for_its_partitions_and_a_split_resolves_nothing_early(
    deploy, tmp_path
):
    deployment, rng, now = deploy(2), random.Random(0), time.time()
    keys = "a", "d"  # in different partitions, by their hashes

    def send(start, stop, **levels):
        deployment.send(
            (key, {"time": now + 60 * (n - 500), "x": level + rng.gauss()})
            for n in range(start, stop)
            for key, level in levels.items()
        )

    with receiver(tmp_path) as pages, pages.running():
        options = f"--alertmanager={pages.url}", "--incidents", "--hold=1", "--session-timeout=3"
        send(0, 300, a=0, d=0)
        first = deployment.start(*options).wait_until_running(2)
        send(300, 301, **dict.fromkeys(keys, 1e4))
        wait_for(lambda: "1 more key" in str(pages.alerts()), "both keys")
        assert len(pages.alerts()) == 1

        deployment.start(*options).wait_until_running(1)
        first.wait_until_running(1)
        wait_for(lambda: len(pages.alerts()) == 2, "an alert from each copy")
        wait_for(lambda: "Started with" not in str(pages.alerts()), "each to have one key")
        (own,) = [each for each in pages.alerts() if "partition" not in each["labels"]]
        founder = own["annotations"]["summary"][0]
        send(301, 400, **{founder: 0})
        wait_for(lambda: len(pages.alerts()) == 1, "that part's end")
        wait_for(lambda: "'outcome'" in str(pages.notifications), "its notification")
        assert {each["status"] for each in pages.notifications} == {"firing"}
        send(301, 400, **{key: 0 for key in keys if key != founder})
        wait_for(lambda: pages.notifications[-1]["status"] == "resolved", "the end")
    assert len({each["groupKey"] for each in pages.notifications}) == 1
