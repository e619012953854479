"""Which source file imports which, in Rust and in Python. Files are given as {path: text}."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import PurePosixPath


def rust_code(text):
    """Without comments, strings and unit tests."""
    text = text.partition("#[cfg(test)]\nmod tests {")[0]
    return re.sub(r'"(?:\\.|[^"\\])*"|//[^\n]*', "", text, flags=re.DOTALL)


def used_paths(code, keyword=r"use"):
    """The paths in ``use`` items, each as a list of names, with their braces multiplied out."""
    for tree in re.findall(rf"\b{keyword} ([^;]+);", code):
        tree = re.sub(r"\s+as\s+\w+|\s", "", tree)
        while group := re.search(r"((?:\w+::)*)\{([^{}]*)\}", tree):
            paths = ",".join(group[1] + item for item in group[2].split(",") if item)
            tree = tree.replace(group[0], paths)
        yield from (
            [name for name in path.split("::") if name != "self"] for path in tree.split(",")
        )


def rust_graph(files):
    """A name that a module only passes on counts as coming from the file that defines it."""
    code = {path: rust_code(text) for path, text in files.items()}
    modules = {
        tuple(p for p in PurePosixPath(path).with_suffix("").parts if p not in ("mod", "lib")): path
        for path in files
    }
    exports = {
        module: {path[-1]: path for path in used_paths(code[file], r"pub(?:\(\w+\))? use")}
        for module, file in modules.items()
    }

    def home(module, path):
        for position, name in enumerate(path):
            if name in ("crate", "super"):
                module = () if name == "crate" else module[:-1]
            elif (*module, name) in modules:
                module = (*module, name)
            elif exports[module].get(name, [name]) != [name]:
                return home(module, exports[module][name] + path[position + 1 :])
            else:
                break
        return module

    graph = {}
    for module, file in modules.items():
        body = re.sub(r"\b(pub(\(\w+\))? use|mod) [^;{]*(\{[^;]*)?;", "", code[file])
        imported = list(used_paths(body))
        names = {path[-1]: path for path in imported} | exports[module]
        body = re.sub(r"\buse [^;]+;", "", body)
        mentioned = (path.split("::") for path in re.findall(r"(?<![\w:.])\w+(?:::\w+)*", body))
        paths = imported + [
            names.get(path[0], path[:1]) + path[1:]
            for path in mentioned
            if len(path) > 1 or path[0] in names
        ]
        # The crate's root holds only macros, which belong to the lowest layers.
        graph[file] = {modules[found] for path in paths if (found := home(module, path))} - {file}
    return graph


def python_graph(files):
    """Imports inside functions and under TYPE_CHECKING count too."""
    modules = {
        tuple(p for p in PurePosixPath(path).with_suffix("").parts if p != "__init__"): path
        for path in files
    }
    graph = {}
    for file, text in files.items():
        package, targets = PurePosixPath(file).parts[:-1], []
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                names = [alias.name.split(".") for alias in node.names]
                targets += [tuple(name[1:]) for name in names if name[0] == "amble"]
            elif isinstance(node, ast.ImportFrom):
                base = tuple(node.module.split(".")) if node.module else ()
                if node.level or base[0] == "amble":
                    base = (
                        package[: len(package) + 1 - node.level] + base if node.level else base[1:]
                    )
                    targets += [
                        (*base, a.name) if (*base, a.name) in modules else base for a in node.names
                    ]
        graph[file] = {modules[target] for target in targets} - {file}
    return graph


def circle(graph):
    """The files on one circle; empty if there is none."""
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def against_layers(graph, layers):
    """The imports from a later layer. A file's layer is the first part of its path."""

    def rank(file):
        layer = PurePosixPath(file).parts[0].partition(".")[0]
        assert layer in layers, f"{layer} is missing from the layers in docs/architecture.md"
        return layers.index(layer)

    return [(a, b) for a in graph for b in graph[a] if rank(b) > rank(a)]
