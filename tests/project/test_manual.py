"""The manual's examples run, and its links lead somewhere."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


def holds(found, claim):
    """A number must round to the digits shown; anything else must be equal."""
    expected = eval(claim, {"inf": np.inf})
    if decimals := re.findall(r"\.(\d+)", claim):
        tolerance = 0.5 * 10.0 ** -max(map(len, decimals))
        assert np.shape(found) == np.shape(expected), (found, claim)
        assert np.allclose(found, expected, rtol=0, atol=tolerance), (found, claim)
    else:
        assert (found.tolist() if isinstance(found, np.ndarray) else found) == expected, claim


def with_checks(code):
    """Checks each expression against the value that its comment starts with, up to any colon."""
    tree, lines = ast.parse(code), code.splitlines()
    for statement in tree.body:
        comment = lines[statement.end_lineno - 1].partition("  # ")[2]
        if re.match(r'[-\d("\[]|True|False', comment):
            assert isinstance(statement, ast.Expr), f"nothing to hold to {comment!r}"
            arguments = [statement.value, ast.Constant(comment.partition(": ")[0])]
            statement.value = ast.Call(ast.Name("_holds", ast.Load()), arguments, [])
    return compile(ast.fix_missing_locations(tree), "example", "exec")


@pytest.mark.parametrize(
    "code", ["1 > 2  # True", "(3, 2)  # (2, 3)", "0.56  # 0.5: about", "x = 1  # 1"]
)
def test_a_wrong_comment_in_an_example_fails(code):
    with pytest.raises(AssertionError):
        exec(with_checks(code), {"_holds": holds})


@pytest.mark.filterwarnings(
    "ignore::amble.JitterWarning",
    "ignore::amble.OutlierWarning",
    "ignore:the hyperparameter search .* smooth data with no noise",
    "ignore:\\sArviZ is undergoing",
)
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
        exec(with_checks(code), {"_holds": holds})
        plt.close("all")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!http)([\w./-]*)#?([\w-]*)[ )]", page.read_text("utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
