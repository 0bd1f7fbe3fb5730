"""A server with Prometheus' API and its relatives' ways of failing, in simulated time."""

import json
from collections import defaultdict
from contextlib import contextmanager
from urllib.parse import parse_qsl, urlsplit

from streamapt.prometheus import backoff, queries
from streamapt.prometheus.client import PrometheusApi
from streamapt.records import Fields
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.local import watcher
from streamapt.service.local.polled import PolledService
from tests.service.servers import server_thread

START, STEP, DELAY = 1_800_000_000, 15, 30
HOSTS = "a", "b", "c"


def error(status, kind, text):
    return status, json.dumps({"status": "error", "errorType": kind, "error": text}).encode()


STORE_AWAY = error(
    422,
    "execution",
    "expanding series: proxy Series(): rpc error: code = Aborted desc = receive series from "
    "Addr: store:10901: rpc error: code = Unavailable desc = connection error",
)
UNEXPLAINED = error(422, "execution", "something went wrong")
TIMED_OUT = error(503, "timeout", "query timed out in expression evaluation")
THROTTLED = 429, b"too many outstanding requests\n", ("Retry-After", "45")
CUT_SHORT = 200, b'{"status":"succ', ("Content-Length", "999")


def value(host, time):
    return float((time * 7919 + ord(host)) % 101)


class TimeIsUp(Exception):
    pass


class Clock:
    """Takes the place of the module `time`."""

    def __init__(self, monkeypatch, now=START):
        self.now, self.end = now, float("inf")
        for module in backoff, queries, watcher:
            monkeypatch.setattr(module, "time", self)

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        if self.now > self.end:
            raise TimeIsUp


class StandIn:
    """Each host has a sample at every step. Set `fault` and `has` to spoil that.

    Attributes:
        fault: From the seconds since `START` and a request's form to its answer, or None.
        has: Whether a host's sample of a time has arrived.
        asked: When each request came, in seconds since `START`.
    """

    def __init__(self, clock):
        self.clock, self.asked = clock, []
        self.fault = lambda elapsed, form: None
        self.has = lambda host, time: True

    def answer(self, request):
        form = dict(parse_qsl(urlsplit(request.path).query))
        form |= {name: int(form[name]) for name in ("start", "end", "step")}
        self.asked.append(self.clock.now - START)
        self.headers = request.headers
        if fault := self.fault(self.asked[-1], form):
            return fault
        times = range(form["start"], form["end"] + 1, form["step"])
        result = [
            {"metric": {"host": host}, "values": values}
            for host in HOSTS
            if (values := [[t, str(value(host, t))] for t in times if self.has(host, t)])
        ]
        data = {"resultType": "matrix", "result": result}
        return 200, json.dumps({"status": "success", "data": data}).encode()


@contextmanager
def stand_in(clock):
    server = StandIn(clock)
    with server_thread(server.answer) as server.url:
        yield server


class Watching:
    """What `watch` does, with a note of each sample that reaches a monitor."""

    def __init__(self, url, clock, history, texts=("load",), step=STEP):
        self.clock, self.learned = clock, defaultdict(list)
        monitors = KeyedMonitors()
        self.service = service = PolledService(monitors, None)
        learn, poll = service.learn, service.poll
        service.learn = lambda runs: learn(self._noted_runs(runs))
        service.poll = lambda records, *rest: poll(map(self._noted, records), *rest)
        self._watcher = watcher.Watcher(service, self._present, lambda _: None)
        made = queries.make_queries(PrometheusApi(url), texts, 1000 * step, Fields())
        self._watcher.start(made, history)

    def run_until(self, moment):
        self.clock.end = moment
        try:
            for cursor, page in self._watcher.pages():
                self._watcher.take(cursor, page)
        except TimeIsUp:
            return

    def metric(self, name):
        read = self.service.metrics.registry.get_sample_value
        return read(f"streamapt_query_{name}", {"query": "load"})

    def _present(self):
        return self.clock.now - DELAY

    def _noted(self, record):
        self.learned[record.key.labels["host"]].append((record.time, record.values["value"]))
        return record

    def _noted_runs(self, runs):
        for run in runs:
            list(map(self._noted, run.records()))
            yield run
