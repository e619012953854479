"""Writes the figures of results.json into the performance page and the README, and plots them.

A table follows a comment that names its sections. A headline is a link whose title is its measure.
"""

import re
from collections import defaultdict
from pathlib import Path

import results

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "README.md", ROOT / "docs" / "performance.md"
BLOCK = re.compile(r"(<!-- figures: (.*?) -->\n).*?(<!-- end -->)", re.DOTALL)
HEADLINE = re.compile(r'\[([\d.]+)([^\]]*\]\(\S+ "([^"]+)"\))')


def figures_of(sections):
    return [figure for section in sections for figure in section.figures]


def summary(sections):
    figures = figures_of(sections.values())
    targets = [figure for figure in figures if figure.limits]
    missed = sum(figure.is_missed for figure in targets)
    machines = defaultdict(list)
    for name, section in sections.items():
        machines[section.machine].append(f"`{name}`")
    usual, *others = sorted(machines, key=lambda machine: -len(machines[machine]))
    exceptions = "".join(f"For {', '.join(machines[it])}, it was {it}.\n" for it in others)
    used = sorted({pair for section in sections.values() for pair in section.versions.items()})
    return (
        f"Of {len(figures)} figures, {len(targets)} have a target, and **{missed} miss it**.\n\n"
        f"The machine was {usual}.\n{exceptions}"
        f"The versions were {', '.join(map(' '.join, used))}."
    )


def refreshed(text, sections):
    by_measure = {figure.measure: figure for figure in figures_of(sections.values())}

    def block(found):
        if found[2] == "summary":
            return f"{found[1]}\n{summary(sections)}\n\n{found[3]}"
        rows = [figure.as_row() for figure in figures_of(map(sections.get, found[2].split()))]
        return "\n".join([found[1], results.TABLE_HEAD, *rows, "", found[3]])

    def headline(found):
        """A title may end in the name of a peer, for that one's figure."""
        measure, _, peer = found[3].partition(" / ")
        value = by_measure[measure].peers[peer] if peer else by_measure[measure].value
        return f"[{value:.{len(found[1].partition('.')[2])}f}{found[2]}"

    return HEADLINE.sub(headline, BLOCK.sub(block, text))


if __name__ == "__main__":
    from plots import draw

    sections = results.load()
    for page in PAGES:
        page.write_text(refreshed(page.read_text("utf-8"), sections), "utf-8")
    draw(figures_of(sections.values()), ROOT / "docs" / "pictures")
