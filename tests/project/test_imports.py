"""The source keeps to the layers in docs/architecture.md, and has no circle of imports."""

import re
from collections import Counter
from pathlib import Path

import pytest
from import_graph import against_layers, circle, python_graph, rust_code, rust_graph

ROOT = Path(__file__).parents[2]


def sources(folder, pattern):
    paths = (ROOT / folder).rglob(pattern)
    return {path.relative_to(ROOT / folder).as_posix(): path.read_text("utf-8") for path in paths}


def layers(folder):
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    table = page.partition(f"| `{folder}/` | Job |")[2].partition("\n\n")[0]
    return re.findall(r"^\| `(\w+)", table, re.MULTILINE)


RUST = sources("src", "*.rs")
PYTHON = sources("python/amble", "*.py") | sources("python/amble", "*.pyi")
LANGUAGES = {
    "rust": (rust_graph, RUST, [*layers("src"), "lib"]),
    "python": (python_graph, PYTHON, [*layers("python/amble"), "__init__"]),
}


@pytest.mark.parametrize("language", LANGUAGES)
def test_imports_follow_the_layers_and_make_no_circle(language):
    graph_of, files, order = LANGUAGES[language]
    graph = graph_of(files)
    assert against_layers(graph, order) == []
    assert circle(graph) == []


@pytest.mark.parametrize(
    ("language", "file", "line", "is_layered"),
    [
        ("rust", "numeric/vector.rs", "use crate::{runtime::Task, solver::{Problem}};", False),
        ("rust", "numeric/vector.rs", "fn f() { crate::regression::fit(); }", False),
        ("rust", "kernel/tile.rs", "use super::Sum;", True),
        ("rust", "kernel/tile.rs", "use crate::kernel::radial; fn f() { radial::named(); }", True),
        ("python", "_inputs/arguments.py", "from ..kernels import RBF", False),
        ("python", "_inputs/arguments.py", "def f():\n    import amble.plot", False),
        ("python", "kernels/_scope.py", "from . import _algebra", True),
    ],
)
def test_a_wrong_import_is_caught(language, file, line, is_layered):
    graph_of, files, order = LANGUAGES[language]
    graph = graph_of({**files, file: f"{line}\n{files[file]}"})
    assert file in circle(graph)
    assert (against_layers(graph, order) == []) == is_layered


def test_only_the_bindings_know_of_python():
    users = [file for file, text in RUST.items() if re.search(r"\b(pyo3|numpy)::", rust_code(text))]
    assert {file.partition("/")[0] for file in users} == {"python"}


def test_no_two_rust_types_share_a_name():
    pattern = r"^pub(?:\(\w+\))? (?:struct|enum|trait|type) (\w+)"
    names = Counter(
        name for text in RUST.values() for name in re.findall(pattern, text, re.MULTILINE)
    )
    assert names["FittedGp"] == 1
    assert [name for name, count in names.items() if count > 1] == []
