"""When a page opens and ends, and how it gets to real Alertmanagers, in this process."""

import random
import socket
from contextlib import contextmanager

import pytest
from click import UsageError

from streamapt.cli.alertmanager import alertmanagers_from
from streamapt.cli.watch import watch
from streamapt.prometheus import backoff
from streamapt.prometheus.alertmanager import Alertmanager, NotPosted
from streamapt.records import Record
from streamapt.service.defaults import HOLD
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.overrides import Override
from streamapt.service.local.polled import PolledService
from streamapt.service.paging import pager
from streamapt.service.paging.options import Paging
from tests.cli.commands import invoke
from tests.service.authority import Authority
from tests.service.paging.receiver import receiver
from tests.service.processes import wait_for
from tests.service.servers import server_thread

pytestmark = pytest.mark.usefixtures("prometheus_installed")

CALM, SPIKE = [0] * 200, [1e6]
SECRET = "s3cret-w0rd"


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(pager, "RESEND_INTERVAL", 0.3)
    monkeypatch.setattr(pager, "_TICK", 0.02)
    monkeypatch.setattr(backoff, "FIRST_PAUSE", 0.05)
    monkeypatch.setattr(backoff, "LONGEST_PAUSE", 0.05)


@pytest.fixture
def pages(tmp_path):
    with receiver(tmp_path) as made:
        yield made


@contextmanager
def service(directory, *urls, hold=2.0, critical=None, **options):
    """Yields a function that polls each key's levels from some minute on. It ends as if killed."""
    named = [Override({}, {"query": "x"})]  # as the keys of `watch` and `serve` are
    monitors, rng = KeyedMonitors(overrides=named, **options), random.Random(0)
    peers = list(map(Alertmanager, urls))

    def poll(start, until=None, **levels):
        records = [
            Record(key, 60.0 * minute, {"x": level + rng.gauss()})
            for key in levels
            for minute, level in enumerate(levels[key], start)
        ]
        end = 60.0 * until if until else records[-1].time
        running.poll(records, end, lambda key: True, {"queries": [([""], [1000 * end])]})

    with PolledService(
        monitors, directory / "state", paging=Paging(peers, hold, critical=critical)
    ) as running:
        poll.service, poll.tracked = running, monitors.tracked
        yield poll
        running._mid_commit = True


def test_an_episode_that_came_and_went_while_all_was_down_pages_once(pages, tmp_path):
    with service(tmp_path, pages.url) as poll:
        poll(0, a=CALM + SPIKE + CALM)
    with pages.running():
        with service(tmp_path, pages.url) as poll:
            pages.wait_until_told("resolved", "a")
            wait_for(lambda: not poll.tracked["a"].pages, "the end to be noted")
            poll(401, a=[0])
        with service(tmp_path, pages.url) as poll:
            poll(402, b=CALM + SPIKE)
            pages.wait_until_told("firing", "b")
    told = [(a["labels"]["key"], a["status"]) for n in pages.notifications for a in n["alerts"]]
    assert told == [("a", "firing"), ("a", "resolved"), ("b", "firing")]


def test_an_alertmanager_that_dies_before_it_notifies_is_told_again(pages, tmp_path):
    waits = dict(pages.config["route"])
    pages.config["route"]["group_wait"] = "1h"
    with service(tmp_path, pages.url) as poll:
        with pages.running():
            poll(0, a=CALM + SPIKE)
            wait_for(pages.active, "the page to arrive")
        errors = poll.service.metrics.registry.get_sample_value
        name, peer = "streamapt_alertmanager_errors_total", {"alertmanager": pages.url}
        before = errors(name, peer)
        poll(201, a=CALM)
        wait_for(lambda: errors(name, peer) > before + 40, "more than the hold to pass")
        pages.config["route"] = waits
        with pages.running():
            pages.wait_until_told("resolved", "a")
    assert [each["status"] for each in pages.notifications] == ["firing", "resolved"]


def test_every_peer_is_told_while_one_never_answers(pages, tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as deaf,
        receiver(tmp_path / "second") as second,
        pages.running(),
        second.running(),
        service(
            tmp_path, f"http://127.0.0.1:{deaf.getsockname()[1]}", pages.url, second.url
        ) as poll,
    ):
        poll(0, a=CALM + SPIKE)
        for peer in pages, second:
            peer.wait_until_told("firing", "a")
        poll(201, a=CALM)
        for peer in pages, second:
            peer.wait_until_told("resolved", "a")


def test_a_page_says_how_it_ended(pages, tmp_path):
    with pages.running(), service(tmp_path, pages.url, silence=1800.0) as poll:
        poll(0, gone=CALM + SPIKE, dropped=CALM + SPIKE, away=[*CALM, 0])
        pages.wait_until_told("firing", "gone", "dropped")
        poll.service.forget(lambda key: key == "dropped", {})
        poll(0, until=215)
        pages.wait_until_told("resolved", "gone", "dropped")
        outcomes = {key: a["annotations"]["outcome"] for key, a in pages.told("resolved").items()}
        assert outcomes == {"gone": "no longer reports", "dropped": "is no longer watched"}

        poll(0, until=240)
        pages.wait_until_told("firing", "away")
        assert [
            page.labels.get("view") for page in poll.tracked["gone"].pages if not page.ended
        ] == ["silence"]
        poll(241, away=[0])
        pages.wait_until_told("resolved", "away")
    assert pages.told("resolved")["away"]["annotations"] == {
        "summary": "away: x has stopped reporting, since 1970-01-01 03:20 UTC",
        "severity": "10.0",
        "outcome": "reports again",
    }


def test_a_short_episode_that_joins_a_group_is_notified_as_firing(pages, tmp_path):
    pages.scale_shipped_intervals(scale := 1 / 60)
    with pages.running(), service(tmp_path, pages.url, hold=HOLD * scale) as poll:
        poll(0, long=CALM + SPIKE, short=CALM)
        pages.wait_until_told("firing", "long")
        poll(200, until=201, short=SPIKE + CALM)  # with a whole `group_interval` to wait
        pages.wait_until_told("resolved", "short")
    assert "short" in pages.told("firing")


def test_a_page_that_turns_critical_notifies_again_and_is_resolved_only_at_its_end(pages, tmp_path):
    def told():
        return [(n["status"], n["commonLabels"]["severity"]) for n in pages.notifications]

    with pages.running():
        with service(tmp_path, pages.url, critical=60) as poll:
            poll(0, a=CALM + CALM + [25])
            wait_for(told, "the warning")
            poll(401, a=SPIKE)
            wait_for(lambda: len(told()) == 2, "the critical page")
        with service(tmp_path, pages.url, hold=0, critical=60) as poll:
            poll(402, a=[25])
            assert told() == [("firing", "warning"), ("firing", "critical")]
            poll(403, a=CALM)
            wait_for(lambda: len(told()) == 4, "both ends")
    assert sorted(told()[2:]) == [("resolved", "critical"), ("resolved", "warning")]
    first, second = (float(n["commonAnnotations"]["severity"]) for n in pages.notifications[:2])
    assert first < 60 <= second


def test_a_fault_in_the_pager_fails_health_and_does_not_end_paging(pages, tmp_path, monkeypatch):
    with pages.running(), service(tmp_path, pages.url) as poll:
        with monkeypatch.context() as patch:
            patch.setattr(Alertmanager, "post", lambda *_: 1 / 0)
            poll(0, a=CALM + SPIKE)
            assert wait_for(poll.service._health, "health to fail").endswith("ZeroDivisionError")
        pages.wait_until_told("firing", "a")
        wait_for(lambda: poll.service._health() is None, "health to return")


def test_a_key_that_is_forgotten_between_two_runs_is_resolved(pages, tmp_path):
    with pages.running():
        with service(tmp_path, pages.url) as poll:
            poll(0, a=CALM + SPIKE)
            pages.wait_until_told("firing", "a")
        assert invoke("state", "forget", tmp_path / "state", "a").exit_code == 0
        with service(tmp_path, pages.url, hold=0):
            pages.wait_until_told("resolved", "a")


def test_logins_go_to_their_own_server_and_failures_show_no_secret(tmp_path):
    authority, seen = Authority(tmp_path), []

    def answer(request):
        seen.append((request.headers["Authorization"], request.headers["X-Scope-OrgID"]))
        status = int(request.path.split("/")[1])
        return status, f"no, {request.headers['Authorization']}".encode(), ("Location", "/200/")

    def post(address, *options):
        arguments = ["--prometheus=http://x", "--query=x", f"--tls-ca={authority.certificate}"]
        arguments += ["--bearer-token=other", f"--alertmanager={address}", *options]
        (peer,) = alertmanagers_from(watch.make_context("watch", arguments).params)
        peer.post([])

    token = f"--alertmanager-bearer-token={SECRET}"
    with server_thread(answer, authority.issue("gate")) as url:
        post(f"{url}/200")
        post(f"{url}/200", token, "--alertmanager-header=X-Scope-OrgID: a")
        post(f"{url}/200".replace("//", "//me:pw@"))
        assert seen == [(None, None), (f"Bearer {SECRET}", "a"), ("Basic bWU6cHc=", None)]
        for status, complaint in (500, "no, Bearer …"), (401, "login"), (302, "before /api/v2"):
            with pytest.raises(NotPosted, match=complaint) as caught:
                post(f"{url}/{status}", token)
            assert SECRET not in str(caught.value)
    with pytest.raises(UsageError, match="--alertmanager takes a URL"):
        post(f"me:{SECRET}@localhost")
