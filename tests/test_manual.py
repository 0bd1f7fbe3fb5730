"""The examples, the guides, and the Python in the README and the docs, run as written.

The guides that need servers are followed beside those, in service/kafka/ and service/paging/.
"""

import json
import re
import runpy
from pathlib import Path

import pytest

from tests.guides import GUIDES, follow

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SNIPPET = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def output_of(example, capsys):
    runpy.run_path(str(ROOT / "examples" / example), run_name="__main__")
    return capsys.readouterr().out


def test_river_pipeline(capsys):
    assert float(re.search(r"ROCAUC: ([\d.]+)%", output_of("river_pipeline.py", capsys))[1]) > 90


def test_classifier_drift(capsys):
    output = output_of("classifier_drift.py", capsys)
    assert any(2000 <= int(row) < 2050 for row in re.findall(r"drift at row (\d+)", output))
    assert float(re.search(r"Accuracy: ([\d.]+)%", output)[1]) > 85


def test_density(capsys):
    output = output_of("density.py", capsys)
    during, after = map(float, re.findall(r"245 to 255 ms: ([\d.]+)", output))
    assert during > 10 * after


@pytest.mark.parametrize(
    "page", [page for page in PAGES if SNIPPET.search(page.read_text())], ids=lambda page: page.name
)
def test_a_pages_snippets_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(SNIPPET.findall(page.read_text())), page.name, "exec"), {})


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pages_written():
    alerts = map(json.loads, Path("alerts.jsonl").read_text().splitlines())
    return [(alert["key"], alert["index"]) for alert in alerts if alert["kind"] == "point"]


def test_the_guide_to_trying_a_file(empty_folder):
    follow("try-a-file")
    assert pages_written() == [("web-2", 8040 // 5)]
    assert Path("report.html").exists()


def test_the_guide_to_too_many_alerts(empty_folder):
    before, _ = follow("too-many-alerts")
    assert int(re.search(r"(\d+) point", before)[1]) >= 5
    assert [index for _, index in pages_written()] == [8210]


def test_the_guide_to_a_missed_alert(empty_folder):
    _, row, _ = follow("missed-alert")
    assert float(row.split()[-1]) > 5
    assert [key for key, _ in pages_written()] == ["web-1", "web-2"]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def prose_of(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [*PAGES, *sorted(GUIDES.iterdir())], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose_of(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"
