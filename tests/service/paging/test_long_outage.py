"""Eight hours without traffic, as both ways of paging tell them, with the real servers."""

import math
import random
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.service.paging.receiver import receiver
from tests.service.processes import free_port, get, wait_for
from tests.service.servers import Prometheus, loopback, server_thread
from tests.service.watched import STEP, Timeline, started, wait_until_read

pytestmark = pytest.mark.usefixtures("prometheus_installed")

RULES = Path(__file__).parents[3] / "deploy" / "prometheus" / "rules.yml"
TIMELINE, OUTAGE = Timeline(680), range(600, 600 + 8 * 3600 // STEP)


def traffic():
    rng = random.Random(0)
    for n in range(680):
        usual = 1000 + 300 * math.sin(2 * math.pi * n * STEP / 86_400) + rng.gauss(0, 15)
        yield 0 if n in OUTAGE else usual


def statuses(pages):
    return [
        each["status"]
        for each in pages.notifications
        if each["groupLabels"]["alertname"] == "StreamaptAnomaly"
    ]


def episode_news(copy):
    return [each for each in copy.printed if each["kind"] in ("point", "resolved")]


def test_it_fires_once_and_is_resolved_once_after_the_recovery_through_restarts(tmp_path):
    port, answers = free_port(), threading.Event()
    with ExitStack() as stack:
        both = direct, by_rules = [stack.enter_context(receiver(tmp_path / n)) for n in "ab"]
        for pages in both:
            stack.enter_context(pages.running())
        config = {
            "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"},
            "rule_files": [str(RULES)],
            "alerting": {"alertmanagers": [loopback(by_rules.port)]},
            "scrape_configs": [{"job_name": "watch", **loopback(port)}],
        }
        history = {'traffic{site="shop"}': TIMELINE.samples(traffic())}
        prometheus = stack.enter_context(Prometheus(tmp_path, history, config))

        def forward(request):
            if not answers.is_set():
                return 503, b""
            status, body = get(prometheus.port, request.path)
            return status, body.encode()

        options = f"--prometheus={stack.enter_context(server_thread(forward))}", "--query=traffic"
        options += f"--alertmanager={direct.url}", "--hold=0", "--history=5d", "--resolved"

        def watch(step):
            return started(tmp_path, TIMELINE, step, *options, port=port)

        def wait_for_rules(step):
            """Until they have been evaluated on what this copy shows at this step."""
            start, reached = time.time(), f"streamapt_query_timestamp_seconds == {TIMELINE[step]}"
            wait_for(lambda: prometheus.query(f"timestamp({reached}) > {start}"), "a scrape")
            evaluated = f"timestamp(job:streamapt_running) > {time.time() + 0.5}"
            wait_for(lambda: prometheus.query(evaluated), "the rules")

        answers.set()
        with watch(OUTAGE[2]):
            wait_for(prometheus.has_alertmanager, "Alertmanager to be found")
            wait_for(lambda: all(map(statuses, both)), "both pages")

        # It comes back hours behind the clock, and stays there for as long as it gets no answer.
        answers.clear()
        with watch(OUTAGE[-1]) as copy:
            wait_for_rules(OUTAGE[2])
            assert prometheus.query('ALERTS{alertname="StreamaptAnomaly"}')
            answers.set()
            wait_until_read(copy, TIMELINE[OUTAGE[-1]])
            wait_for_rules(OUTAGE[-1])
            assert episode_news(copy) == []
        assert [statuses(pages) for pages in both] == [["firing"]] * 2

        with watch(679) as copy:
            wait_for(lambda: all("resolved" in statuses(pages) for pages in both), "both ends")
            wait_for_rules(679)
            (end,) = episode_news(copy)
    assert [statuses(pages) for pages in both] == [["firing", "resolved"]] * 2
    assert (end["kind"], end["since_time"]) == ("resolved", TIMELINE[OUTAGE.start])
    assert TIMELINE[OUTAGE.stop] <= end["time"] < TIMELINE[OUTAGE.stop] + 3600
    assert direct.notifications[-1]["commonAnnotations"]["outcome"] == "recovered"
