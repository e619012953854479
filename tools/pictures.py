"""Draws the manual's pictures: each is the figure of the example just above it.

Usage: python tools/pictures.py [page ...]
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parents[1] / "docs"
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n!\[[^\]]*\]\((pictures/\w+\.png)\))?", re.DOTALL)
STYLE = {"figure.figsize": (8, 3.6), "figure.constrained_layout.use": True, "savefig.dpi": 110}


def draw(page):
    examples, names = EXAMPLE.findall(page.read_text("utf-8")), {}
    while examples and not examples[-1][1]:
        examples.pop()
    for code, picture in examples:
        exec(code, names)
        if picture:
            print(picture, flush=True)
            plt.figure(plt.get_fignums()[-1]).savefig(DOCS / picture, metadata={"Software": None})
        plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), plt.rc_context(STYLE):
        for page in [DOCS / f"{name}.md" for name in sys.argv[1:]] or sorted(DOCS.glob("*.md")):
            draw(page)
