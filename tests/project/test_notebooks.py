import re
import runpy
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_notebook

FOLDER = Path(__file__).parents[2] / "notebooks"
REFRESH = runpy.run_path(str(FOLDER / "refresh.py"))
MACHINE_PATH = re.compile(
    r"(?<![\w./])/(home|Users|root|tmp|var|usr|opt|mnt|private|work\w*)/|\b[A-Z]:\\\w|site-packages"
)
# Without pooch, a loader reports a missing file instead of downloading it.
NO_DOWNLOADS = "import sys; sys.modules['pooch'] = None"

each_notebook = pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem
)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def has_figure(notebook):
    return any("image/png" in output.get("data", {}) for output in outputs(notebook))


@each_notebook
def test_runs_at_a_reduced_size(path, request):
    notebook = nbformat.read(path, as_version=4)
    if any(re.search(r"\bload_\w+", cell.source) for cell in code_cells(notebook)):
        request.getfixturevalue("data_home")
    notebook.cells.insert(0, new_code_cell(NO_DOWNLOADS))
    REFRESH["execute"](notebook, quick=True, timeout=300)
    assert has_figure(notebook)


@each_notebook
def test_is_stored_with_clean_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert path.stat().st_size < 500_000
    assert notebook.metadata == REFRESH["METADATA"]
    counts = [cell.execution_count for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1)), "run notebooks/refresh.py"
    assert has_figure(notebook)

    texts = [cell.source for cell in notebook.cells]
    for output in outputs(notebook):
        assert output.output_type != "error"
        assert output.get("name") != "stderr", output.text
        texts.append(output.get("text", ""))
        texts += [str(item) for kind, item in output.get("data", {}).items() if kind != "image/png"]
    assert [text for text in texts if MACHINE_PATH.search(text)] == []


def test_refreshing_uses_this_interpreter_at_full_size_and_tidies_up(monkeypatch):
    monkeypatch.setenv("AMBLE_QUICK", "1")
    source = """
import os, sys
print(sys.executable, flush=True)
print(bool(os.environ.get("AMBLE_QUICK")), os.listdir(), flush=True)
"""
    cell = new_code_cell(source, metadata={"scrolled": True})
    notebook = new_notebook(cells=[cell], metadata={"widgets": {}})
    REFRESH["execute"](notebook, timeout=60)
    assert [output.text for output in outputs(notebook)] == [f"{sys.executable}\nFalse []\n"]
    assert notebook.metadata == REFRESH["METADATA"]
    assert notebook.cells[0].metadata == {}


def test_a_missing_file_fails_the_run_instead_of_being_downloaded():
    source = "from amble import datasets; datasets.load_motorcycle(data_home='.')"
    # Should the first guard ever fail, the request still goes nowhere.
    offline = "import socket; socket.getaddrinfo = None"
    notebook = new_notebook(cells=list(map(new_code_cell, [NO_DOWNLOADS, offline, source])))
    with pytest.raises(CellExecutionError, match="needs pooch"):
        REFRESH["execute"](notebook, timeout=60)


def test_an_unknown_name_lists_the_notebooks(capsys):
    with pytest.raises(SystemExit):
        REFRESH["main"](["quikstart"])
    assert re.search(r"called quikstart; choose from .*quickstart", capsys.readouterr().err)
