"""The README and the performance page say what benches/results.json holds."""

import importlib
import re
from pathlib import Path

import pytest

BENCHES = Path(__file__).parents[2] / "benches"


@pytest.fixture
def publish(monkeypatch):
    monkeypatch.syspath_prepend(BENCHES)
    return importlib.import_module("publish")


def test_the_pages_are_current(publish):
    for page in publish.PAGES:
        text = page.read_text("utf-8")
        assert publish.refreshed(text, publish.results.load()) == text, "run benches/publish.py"


def test_each_section_is_stored_and_shown_once(publish):
    calls = {
        path.stem: re.search(r"^    main\((.*?)\)", path.read_text(), re.MULTILINE | re.DOTALL)
        for path in BENCHES.glob("*.py")
    }
    named = [f"{k}.{it}" for k, call in calls.items() if call for it in re.findall(r"\w+", call[1])]
    blocks = publish.BLOCK.findall(publish.PAGES[1].read_text("utf-8"))
    shown, sections = (
        [name for block in blocks for name in block[1].split()],
        publish.results.load(),
    )
    assert sorted(shown) == sorted([*sections, "summary"]) == sorted([*named, "summary"])
    measures = [figure.measure for figure in publish.figures_of(sections.values())]
    assert len(set(measures)) == len(measures)


def test_the_readme_has_headlines(publish):
    assert len(publish.HEADLINE.findall(publish.PAGES[0].read_text("utf-8"))) >= 10


def test_a_stale_headline_is_corrected_and_a_near_miss_stays_visible(publish, tmp_path):
    results, path = publish.results, tmp_path / "results.json"
    results.store("a.b", [results.Figure("error", 1.0004, at_most=1, peers={"peer": 2.5})], path)
    stale = (
        '[0.90 times](p.md "error") [7](p.md "error / peer")\n<!-- figures: a.b -->\n<!-- end -->'
    )
    text = publish.refreshed(stale, results.load(path))
    assert text.startswith('[1.00 times](p.md "error") [2](p.md "error / peer")')
    assert "| error | **1.0004** | ≤ 1: **missed** | peer 2.50 |" in text
