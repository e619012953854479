"""Execute notebooks at full size and store their outputs in place.

Usage: python notebooks/refresh.py [name ...]
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parent
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


class ThisInterpreter(KernelSpecManager):
    """An installed kernel called python3 may belong to another environment."""

    def get_kernel_spec(self, kernel_name):
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=command, language="python", display_name="Python 3")


def execute(notebook, *, quick=False, timeout=None):
    """Run `notebook` in an empty folder, and leave nothing in it that describes the machine."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as profile:
        manager = AsyncKernelManager(kernel_spec_manager=ThisInterpreter())
        if os.name == "posix":
            # Local sockets, where the default would be unencrypted TCP.
            manager.transport, manager.ip = "ipc", str(Path(profile, "kernel"))
        client = NotebookClient(
            notebook, km=manager, timeout=timeout, record_timing=False, coalesce_streams=True
        )
        client.execute(cwd=folder, env=_environment(quick, profile), cleanup_kc=True)
    notebook.metadata = nbformat.from_dict(METADATA)
    for cell in notebook.cells:
        cell.metadata = {key: value for key, value in cell.metadata.items() if key == "tags"}


def _environment(quick, profile):
    environment = {
        **os.environ,
        "AMBLE_QUICK": "1" if quick else "",
        # Under any other backend the figures would not reach the notebook.
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        # Keeps the user's start-up scripts out.
        "IPYTHONDIR": profile,
    }
    if data_home := os.environ.get("AMBLE_DATA"):
        # A relative path would be read from the kernel's folder.
        environment["AMBLE_DATA"] = str(Path(data_home).expanduser().absolute())
    return environment


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="such as quickstart; by default every notebook")
    known = {path.stem: path for path in sorted(FOLDER.glob("*.ipynb"))}
    names = [Path(name).stem for name in parser.parse_args(arguments).names] or list(known)
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no notebook called {', '.join(unknown)}; choose from {', '.join(known)}")
    for name in names:
        print(name, flush=True)
        notebook = nbformat.read(known[name], as_version=4)
        execute(notebook)
        nbformat.write(notebook, known[name])


if __name__ == "__main__":
    main()
