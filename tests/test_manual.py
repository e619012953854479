"""The manual's examples run, its links lead somewhere, and its reference is current."""

import doctest
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
REFERENCE = runpy.run_path(str(ROOT / "docs" / "generate_reference.py"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


@pytest.mark.filterwarnings("ignore::amble.JitterWarning", "ignore:\\sArviZ is undergoing")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, request):
    code = examples(page)
    if re.search(r"\bload_\w+", code):
        request.getfixturevalue("data_home")
    monkeypatch.chdir(tmp_path)
    if "LocalCluster" in code:
        # Its workers import the main module, so it has to be a script.
        Path("example.py").write_text(code)
        subprocess.run([sys.executable, "example.py"], check=True, timeout=300)
    else:
        exec(code, {})
        plt.close("all")


def test_docstring_examples_run():
    runner = doctest.DocTestRunner()
    for name, own in REFERENCE["public_objects"]():
        for test in doctest.DocTestFinder(recurse=False).find(own, name):
            runner.run(test)
    assert (runner.failures, runner.tries > 0) == (0, True)


def test_the_reference_is_current():
    """It lists every public name and signature, so none can come or go unnoticed."""
    stored = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert stored == REFERENCE["page"](), "run docs/generate_reference.py"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
