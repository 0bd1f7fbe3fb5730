"""`watch` through a server's outages and late samples, in simulated time."""

import math
import random
import shutil
import time

import pytest

from streamapt.prometheus.client import PrometheusApi
from streamapt.prometheus.queries import make_queries, read_queries
from streamapt.records import Fields
from streamapt.service.local import watcher
from tests.prometheus.stand_in import (
    CUT_SHORT,
    DELAY,
    HOSTS,
    START,
    STEP,
    STORE_AWAY,
    THROTTLED,
    TIMED_OUT,
    UNEXPLAINED,
    Watching,
    error,
    value,
)
from tests.service.processes import wait_for
from tests.service.servers import victoriametrics

HOUR = 3600
needs_victoriametrics = pytest.mark.skipif(
    not shutil.which("victoria-metrics"), reason="VictoriaMetrics is not installed"
)


def every_sample(history, elapsed):
    times = range(START - DELAY - history + STEP, START - DELAY + elapsed + 1, STEP)
    return {host: [(time, value(host, time)) for time in times] for host in HOSTS}


def in_old_steps(fault, seconds):
    """The store of the past is away, and that of the present is not."""
    return lambda elapsed, form: elapsed < seconds and form["start"] < START - 600 and fault


@pytest.mark.parametrize("seed", range(3))
def test_an_hour_of_every_fault_loses_and_repeats_nothing(server, clock, seed):
    rng = random.Random(seed)
    faults = [STORE_AWAY, UNEXPLAINED, THROTTLED, (503, b""), TIMED_OUT, (504, b""), CUT_SHORT]
    by_minute = [rng.choice([*faults, *[None] * 7]) for _ in range(60)]
    lateness = [{host: rng.choice([0, 0, 40, 100, 200]) for host in HOSTS} for _ in range(12)]
    arrived = dict.fromkeys(HOSTS, START - DELAY)

    def fault(elapsed, form):
        if elapsed >= HOUR:
            return None
        found = by_minute[int(elapsed // 60)] or (rng.random() < 0.1 and rng.choice(faults))
        clock.now += 120 * (found is TIMED_OUT)
        return found

    def has_arrived(host, time):
        late = lateness[period][host] if (period := int(clock.now - START) // 300) < 12 else 0
        arrived[host] = max(arrived[host], clock.now - late)
        return time <= arrived[host]

    watching = Watching(server.url, clock, history=HOUR)
    server.fault, server.has = fault, has_arrived
    watching.run_until(START + HOUR + 305)
    assert watching.learned == every_sample(HOUR, HOUR + 300)
    assert watching.metric("skipped_steps_total") == 0 < watching.metric("errors_total")
    print(len(server.asked), "requests")
    assert len(server.asked) < 2 * (HOUR + 300) / STEP


@pytest.mark.parametrize(("fault", "seconds"), [(STORE_AWAY, 1800), (UNEXPLAINED, 500)])
def test_a_store_that_is_away_is_waited_for(server, clock, fault, seconds):
    server.fault = in_old_steps(fault, seconds)
    watching = Watching(server.url, clock, history=HOUR)
    watching.run_until(START + seconds - 40)
    assert watching.service.waiting_for == "an answer to a query"
    assert len(server.asked) < 20 + seconds / 30
    watching.run_until(START + seconds + 105)
    assert watching.learned == every_sample(HOUR, seconds + 105)


def test_an_outage_does_not_use_up_the_patience_with_a_step(server, clock):
    refusal, outage = in_old_steps(UNEXPLAINED, 1300), (503, b"")
    server.fault = lambda elapsed, form: outage if 60 < elapsed < 1200 else refusal(elapsed, form)
    watching = Watching(server.url, clock, history=HOUR)
    watching.run_until(START + 1505)
    assert watching.learned == every_sample(HOUR, 1500)


def test_steps_that_stay_refused_are_skipped_no_faster_than_time_passes(server, clock):
    server.fault = in_old_steps(UNEXPLAINED, 900)
    watching = Watching(server.url, clock, history=HOUR)
    watching.run_until(START + 1205)
    n_skipped = int(watching.metric("skipped_steps_total"))
    assert 0 < n_skipped <= (900 - 600) / STEP
    assert watching.learned["a"] == every_sample(HOUR, 1200)["a"][n_skipped:]
    assert len(server.asked) < 120


def test_bad_data_costs_only_its_own_steps_and_a_request_for_each(server, clock):
    bad = range(START - 1800, START - 300, STEP)
    duplicates = error(422, "execution", "found duplicate series for the match group {}")
    server.fault = lambda _, form: form["start"] <= bad[-1] and form["end"] >= bad[0] and duplicates
    watching = Watching(server.url, clock, history=HOUR)
    watching.run_until(START + 5)
    assert watching.learned["a"] == [x for x in every_sample(HOUR, 0)["a"] if x[0] not in bad]
    assert watching.metric("skipped_steps_total") == len(bad) > len(server.asked) - 50


def test_no_query_is_sent_during_retry_after(server, clock):
    watching = Watching(server.url, clock, history=0, texts=["load", "other"])
    server.fault = lambda elapsed, form: elapsed == STEP and THROTTLED
    watching.run_until(START + 70)
    assert [elapsed for elapsed in server.asked if elapsed] == [STEP, STEP + 45, STEP + 45]


def test_a_query_that_stays_empty_is_visible_until_it_has_series_again(server, clock, caplog):
    server.has = lambda host, time: not START <= time < START + 1200
    watching = Watching(server.url, clock, history=HOUR)
    watching.run_until(START + 100)
    assert (watching.service.waiting_for, watching.metric("series")) == (None, 3)
    watching.run_until(START + 1100)
    assert watching.service.waiting_for == "a query to have series"
    assert watching.metric("series") == 0
    assert watching.metric("timestamp_seconds") > START + 900
    assert caplog.messages.count("it has no series any more") == 1
    watching.run_until(START + 1400)
    assert (watching.service.waiting_for, watching.metric("series")) == (None, 3)
    assert len(server.asked) < 1400 / STEP


def test_a_gap_of_several_pages_is_read_again_once(server, clock, monkeypatch):
    def fail_for_good(elapsed, form):
        return len(server.asked) > 100 and STORE_AWAY

    monkeypatch.setattr(watcher, "POLL_SAMPLES", 4 * len(HOSTS))
    server.has = lambda host, time: host != "a" or not START <= time < START + 300
    server.fault = fail_for_good
    watching = Watching(server.url, clock, history=HOUR)
    watching.run_until(START + 605)
    assert watching.learned["b"] == every_sample(HOUR, 600)["b"]
    assert len(server.asked) < 600 / STEP + 10


def test_samples_that_arrive_while_another_gap_is_read_again_are_found(server, clock, monkeypatch):
    missing_from = {"a": START, "b": START + 2 * STEP}

    def arrive(elapsed, form):
        if elapsed >= 300 and "a" in missing_from:
            del missing_from["a"]
        elif "a" not in missing_from and START + 6 * STEP < form["start"] < START + 12 * STEP:
            missing_from.clear()

    monkeypatch.setattr(watcher, "POLL_SAMPLES", 2 * len(HOSTS))
    server.fault, server.has = arrive, lambda host, time: time < missing_from.get(host, math.inf)
    watching = Watching(server.url, clock, history=HOUR)
    watching.run_until(START + 405)
    assert watching.learned == every_sample(HOUR, 405)


@needs_victoriametrics
def test_the_values_that_victoriametrics_makes_up_are_not_used(tmp_path, clock):
    now = int(time.time()) // STEP * STEP
    samples = [(moment, value("a", moment)) for moment in range(now - 2 * HOUR, now - 59, STEP)]
    # The server's clock runs, so steps are either well before this offset or well within it.
    offset = f"-search.latencyOffset={HOUR}s"
    with victoriametrics(tmp_path, [({"__name__": "load", "host": "a"}, samples)], offset) as port:
        url, clock.now = f"http://127.0.0.1:{port}", now - 60
        queries = make_queries(PrometheusApi(url), ["load"], 1000 * STEP, Fields())
        rows = read_queries(queries, samples[0][0], samples[-1][0], Fields()).rows
        scanned = [(record.time, record.values["value"]) for _, record in rows]
        watching = Watching(url, clock, history=3 * HOUR)
        watching.run_until(now)
    for found in scanned, watching.learned["a"]:
        assert HOUR / STEP <= len(found) < len(samples)
        assert found == samples[: len(found)]
    assert watching.service.waiting_for is not None


@needs_victoriametrics
def test_a_clock_ahead_of_victoriametrics_misses_no_step(tmp_path, clock):
    now = int(time.time())
    samples = [(moment, value("a", moment)) for moment in range(now - 60, now - DELAY + 4)]

    def has_learned_all():
        clock.now = time.time() + 0.2
        watching.run_until(clock.now)
        return watching.metric("timestamp_seconds") >= samples[-1][0]

    with victoriametrics(tmp_path, [({"__name__": "load", "host": "a"}, samples)]) as port:
        clock.now = now
        watching = Watching(f"http://127.0.0.1:{port}", clock, history=HOUR, step=1)
        wait_for(has_learned_all, "the last step")
    assert watching.learned["a"][: len(samples)] == samples
