"""SIGHUP, sent to real processes of `watch` and `serve`."""

import random
import time

import pytest

from tests.cli.commands import alerts_of, invoke
from tests.service.deployment import Copy, by_key
from tests.service.paging.receiver import receiver
from tests.service.processes import wait_for
from tests.service.servers import Prometheus
from tests.service.streams import scan, stream
from tests.service.watched import STEP, Timeline, wait_until_read

pytestmark = pytest.mark.usefixtures("prometheus_installed")

TIMELINE, FAULT = Timeline(500), range(320, 400)
MISTAKES = ["alpha = [", 'direction = "sideways"', "alhpa = 0.1", "metrics-host = '127.0.0.2'"]


@pytest.fixture(scope="module")
def prometheus(prometheus_installed, tmp_path_factory):
    rng = random.Random(0)
    history = {
        f'load{{host="{host}"}}': TIMELINE.samples(
            None if host == "b" and n in FAULT else rng.gauss(100, 1) + size * (n in FAULT)
            for n in range(500)
        )
        for host, size in (("a", 1e4), ("b", 0), ("c", 0))
    }
    with Prometheus(tmp_path_factory.mktemp("prometheus"), history) as server:
        yield server


class Watch(Copy):
    """With no state file. Its file's `delay` makes a step its present."""

    def __init__(self, directory, common, step, rest):
        self.config, self._common = directory / "watch.toml", f"{common}\nstep = {STEP}\n"
        self.write(step, rest)
        super().__init__("watch", [f"--config={self.config}"], directory / "watch.log", {})

    def write(self, step, rest):
        self.config.write_text(f"{self._common}delay = {int(time.time()) - TIMELINE[step]}\n{rest}")


def test_twenty_reloads_of_watch_give_the_alerts_and_pages_of_none(prometheus, tmp_path):
    query = '[[query]]\nname = "load"\nexpr = "load"\n'
    with receiver(tmp_path) as pages, pages.running():
        common = f'prometheus = "{prometheus.url}"\nsilence = "auto"\nresolved = true\n'
        common += "min-severity = 10\n"
        copy = Watch(tmp_path, f'{common}alertmanager = "{pages.url}"\nhold = 1', 300, query)
        try:
            wait_until_read(copy, TIMELINE[300])
            for n, mistake in enumerate([*MISTAKES, '[[query]]\nname = "x"\nexpr = "sum("'] * 2, 1):
                copy.write(499, f"{mistake}\n{query}")
                assert not copy.reload()
                # Each good file differs in every key's options, and in nothing that they do.
                copy.write(step := 300 + 18 * n, f"holidays = ['19{60 + n}-01-01']\n{query}")
                assert copy.reload()
                wait_until_read(copy, TIMELINE[step])
                if step in FAULT:
                    wait_for(lambda: len(pages.told("firing")) >= 2, "both pages")
                    assert not pages.told("resolved")
            wait_for(lambda: len(pages.told("resolved")) >= 2, "both ends")
            assert copy.metric("config_reloads_total") == {"taken": 10, "refused": 10}
            copy.terminate()
        finally:
            copy.kill()
        span = f"--start={TIMELINE[0]}", f"--end={TIMELINE[step]}"
        undisturbed = alerts_of(invoke("scan", f"--config={copy.config}", *span))
    assert by_key(copy.printed) == by_key(x for x in undisturbed if x["time"] > TIMELINE[300])
    assert {"point", "resolved"} <= {each["kind"] for each in copy.printed}
    errors = [each["error"] for each in copy.events("cannot reload; going on with the old options")]
    causes = "TOML", "sideways", "did you mean 'alpha'", "only a restart", "parse error"
    assert [cause in error for cause, error in zip(causes * 2, errors, strict=True)] == [True] * 10


def test_a_reload_changes_settings_queries_and_peers(prometheus, tmp_path):
    def table(name, *lines):
        return "\n".join([f'[[query]]\nname = "{name}"\nexpr = \'load{{host="a"}}\'', *lines, ""])

    old = table("same", "direction = 'down'") + table("gone") + table("muted")
    new = table("same") + table("muted", "direction = 'down'") + table("new", "window = 512")
    with receiver(tmp_path) as pages, pages.running():
        copy = Watch(tmp_path, f'prometheus = "{prometheus.url}"\nmin-severity = 10', 300, old)
        try:
            wait_until_read(copy, TIMELINE[300])
            copy.write(300, f'alertmanager = "{pages.url}"\n{new}')
            assert copy.reload()
            wait_until_read(copy, TIMELINE[300])
            copy.write(325, f'alertmanager = "{pages.url}"\n{new}')
            assert copy.reload()
            wait_until_read(copy, TIMELINE[325])
            assert copy.metric("query_step_seconds").keys() == {"same", "muted", "new"}
            assert copy.metric("keys") == {"0": 3}
            wait_for(lambda: len(pages.alerts()) >= 2, "both pages")
            assert {each["labels"]["query"] for each in pages.alerts()} == {"same", "new"}
        finally:
            copy.kill()


def test_twenty_reloads_of_serve_give_the_alerts_of_none_and_a_last_one_applies(deploy, tmp_path):
    deployment, config, records = deploy(2), tmp_path / "serve.toml", stream(n_keys=4, steps=1000)
    config.write_text("")
    copy = deployment.start(f"--config={config}", "--session-timeout=3").wait_until_running(2)

    def wait_until_reconfigured(times):
        copy.wait_for(lambda: len(copy.events("reconfigured")) == 2 * times, "both partitions")

    for n, mistake in enumerate([*MISTAKES, '[[match]]\nkey = "*"\nwindow = 512'] * 2):
        for half, text in enumerate([mistake, f"holidays = ['19{60 + n}-01-01']"]):
            deployment.send(records[200 * (2 * n + half) :][:200])
            config.write_text(text)
            assert copy.reload() == bool(half)
        wait_until_reconfigured(n + 1)
    deployment.wait_until_consumed(copy)
    assert deployment.alerts() == scan(records) != []

    config.write_text("silence = 600")
    assert copy.reload()
    wait_until_reconfigured(11)
    key, payload = records[-1]
    deployment.send((key, payload | {"ts": payload["ts"] + gap}) for gap in (60, 3600))
    deployment.wait_until_consumed(copy)
    assert ["silence"] in [alert["views"] for alert in deployment.alerts()]
    assert len(copy.events("restored")) == 2
