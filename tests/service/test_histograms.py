"""A service that a real Prometheus scrapes pages with the range that its slow requests are in."""

import time
from contextlib import ExitStack
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

from tests.cli.commands import alerts_of, invoke
from tests.service.deployment import Copy
from tests.service.paging.receiver import receiver
from tests.service.processes import get, wait_for
from tests.service.servers import Prometheus, loopback, server_thread
from tests.service.shop import SLOW, Shop
from tests.service.watched import Timeline, watching

pytestmark = pytest.mark.usefixtures("prometheus_installed")

QUERIES = {
    "latency": "request_seconds_bucket",
    "rate": "sum by (le, job) (rate(request_seconds_bucket[300ms]))",
    "native": "native_seconds",
    "growth": "increase(native_seconds[300ms])",
}
TIMELINE = Timeline(130)


def history():
    """Hours ago, a twentieth of another service's requests became slow at step 120."""
    counts = np.random.default_rng(0).poisson([900, 100, 0], (130, 3))
    counts[120:, 2] = 50
    totals = counts.cumsum(axis=0).cumsum(axis=1).T.tolist()
    names = (f'old_bucket{{le="{le}"}}' for le in ("0.1", "1", "+Inf"))
    return dict(zip(names, map(TIMELINE.samples, totals), strict=True))


@pytest.fixture(scope="module")
def scraped(prometheus_installed, tmp_path_factory):
    shop = Shop()
    with server_thread(shop.answer) as url:
        port, fast = urlsplit(url).port, {"scrape_interval": "50ms"}
        jobs = [
            {"job_name": x, "metrics_path": f"/{x}", **loopback(port)}
            for x in ("metrics", "native")
        ]
        config = {"global": fast, "scrape_configs": jobs}
        flag = "--enable-feature=native-histograms"
        with Prometheus(tmp_path_factory.mktemp("prometheus"), history(), config, flag) as server:
            yield shop, port, server


def test_a_query_is_learned_anew_when_the_flag_comes_or_goes(scraped, tmp_path):
    def keys_at(step, *flags):
        query = f"--prometheus={scraped[2].url}", "--query=old_bucket", "--history=1d"
        with watching(tmp_path, TIMELINE, step, *query, *flags) as copy:
            copy.terminate()
        listed = invoke("state", "list", tmp_path / "watch.db").stdout.splitlines()[1:]
        return copy, [(int(line.split()[0]), line.split()[-1]) for line in listed]

    copy, keys = keys_at(100)
    assert keys == [(101, f'old_bucket{{le="{le}"}}') for le in ("+Inf", "0.1", "1")]
    assert "pass --histograms" in copy.log
    assert keys_at(110, "--histograms")[1] == [(111, "old_bucket{}")]
    copy, keys = keys_at(125, "--histograms")
    assert keys == [(126, "old_bucket{}")]
    (alert,) = copy.printed
    assert (alert["index"], alert["ranges"][0]["low"], alert["ranges"][0]["high"]) == (120, 1, None)
    assert len(keys_at(126)[1]) == 3


def test_a_new_slow_path_pages_with_its_range(scraped, tmp_path):
    shop, port, prometheus = scraped

    def traffic():
        """Some requests, and a scrape that has them."""
        get(port, "/orders")
        before = shop.scrapes["/metrics"]
        wait_for(lambda: shop.scrapes["/metrics"] > before, "a scrape", interval=0.005)

    def has_warmed_up():
        """A score stays 0 until then."""
        for _ in range(5):
            traffic()
        scores = copy.metric("series_score")
        warm.update(labels for labels, score in scores.items() if score)
        return len(warm) == len(QUERIES)

    tables = (f'[[query]]\nname = "{name}"\nexpr = "{expr}"\n' for name, expr in QUERIES.items())
    (tmp_path / "watch.toml").write_text('histograms = true\nmin-change = "1%"\n' + "".join(tables))
    common = [
        f"--config={tmp_path / 'watch.toml'}",
        f"--prometheus={prometheus.url}",
        "--step=0.05",
    ]
    with ExitStack() as stack:
        pages, warm, started = stack.enter_context(receiver(tmp_path / "pages")), set(), time.time()
        stack.enter_context(pages.running())
        flags = [*common, "--history=0", "--delay=0.5", f"--alertmanager={pages.url}"]
        copy = Copy("watch", flags, tmp_path / "watch.log", {})
        stack.callback(copy.kill)
        copy.wait_for(has_warmed_up, "the monitors to warm up")
        assert copy.printed == []

        shop.has_slow_path = True
        copy.wait_for(lambda: traffic() or len(pages.told("firing")) == len(QUERIES), "the pages")
        exported = copy.metric("alert_info")

    for page in pages.told("firing").values():
        name = page["labels"]["query"]
        alert = next(each for each in copy.printed if each["query"] == name)
        (span,) = alert["ranges"]
        assert 1 <= span["low"] < SLOW <= span["high"] <= 2.5
        assert page["annotations"]["summary"].startswith(f"{name} from {span['low']:.3g} to ")
        assert " s went from 0% to " in page["annotations"]["summary"]
        assert any(f"{name} from " in labels for labels in exported)
        (drawn,) = parse_qs(urlsplit(page["generatorURL"]).query)["g0.expr"]
        assert prometheus.query(f"count(last_over_time(({drawn})[1m:1s]))")
    backtest = alerts_of(invoke("scan", *common, f"--start={started}"))
    assert {alert["query"] for alert in backtest} == QUERIES.keys()


def test_buckets_that_count_nothing_are_refused_with_what_to_ask_for(scraped):
    flags = f"--prometheus={scraped[2].url}", f"--end={TIMELINE[100]}", "--step=600", "--histograms"
    result = invoke("scan", *flags, "--query=irate(old_bucket[1h])")
    assert result.exit_code == 1
    assert "ask for their increase() over one step" in result.stderr
