"""MkDocs hooks: a page for each stored notebook, and mathematics that needs no script."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
FORMULA = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](?=</\2>)', re.DOTALL)
PRIME = re.compile(r"<msup>(<mi>[^<]*</mi>)(<mi>&#x0203[23];</mi>)</msup>")


def on_files(files, config):
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        text, resources = MarkdownExporter().from_filename(path, {"unique_key": path.stem})
        text = text.replace("](../docs/", "](../").replace("![png]", "![The cell's figure]")
        text = text.replace("\n", f"\n\n[Download this notebook]({path.name}) to run it.\n", 1)
        text = re.sub(rf"\((?!{path.name})(\w+)\.ipynb\)", r"(\1.md)", text)
        made = {f"{path.stem}.md": text, path.name: path.read_bytes(), **resources["outputs"]}
        for name, content in made.items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
    return files


def on_page_markdown(markdown, **_):
    """In the repository, a page links to the notebook itself."""
    return re.sub(r"\]\(\.\./(notebooks/\w+)\.ipynb", r"](\1.md", markdown)


def on_page_content(content, **_):
    def typeset(found):
        display = "block" if found[2] == "div" else "inline"
        formula = convert(html.unescape(found[3]), display=display)
        # Browsers leave no space around a name such as log, and shrink a raised prime.
        formula = re.sub(r"<mi>([a-z]{2,})</mi>", r'<mo lspace="2px" rspace="2px">\1</mo>', formula)
        return found[1] + PRIME.sub(r"\1\2", formula)

    return FORMULA.sub(typeset, content)
