"""The examples, and the Python in the README and the docs, run as written."""

import re
import runpy
from pathlib import Path

import pytest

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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
