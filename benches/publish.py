"""Writes the figures of results.json into the performance page and the README, and plots them.

A table follows a comment that names its sections. A headline is a link whose title is its measure.
The manual shows no targets. Those that are missed are listed in missed.md, beside this file.
"""

import re
from collections import Counter, defaultdict
from pathlib import Path
from string import ascii_uppercase

import results

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "README.md", ROOT / "docs" / "performance.md"
MISSED = ROOT / "benches" / "missed.md"
BLOCK = re.compile(r"(<!-- figures: (.*?) -->\n).*?(<!-- end -->)", re.DOTALL)
HEADLINE = re.compile(r'\[([\d.]+)([^\]]*\]\(\S+ "([^"]+)"\))')


def figures_of(sections):
    return [figure for section in sections for figure in section.figures]


def table(figures):
    """It has a column for losses only if there are some."""
    rows = [("Measure", "Figure", "Detail", "Where amble loses"), ("---",) * 4] + [
        (it.measure, results.rounded(it.value), it.details, "; ".join(it.losses)) for it in figures
    ]
    width = 4 if any(figure.losses for figure in figures) else 3
    return "\n".join(f"| {' | '.join(row[:width])} |" for row in rows)


def missed(sections):
    targets = [figure for figure in figures_of(sections.values()) if figure.limits]
    rows = [figure.as_row() for figure in targets if figure.is_missed]
    return (
        "# Missed targets\n\n"
        f"Of the {len(targets)} figures that have a target, these {len(rows)} miss it. "
        "`publish.py` writes this page from `results.json`.\n\n"
    ) + "\n".join([results.TABLE_HEAD, *rows, ""])


def machines(sections):
    """A letter for each, with A for the one that ran the most sections."""
    counts = Counter(section.machine for section in sections.values())
    return {name: ascii_uppercase[k] for k, (name, _) in enumerate(counts.most_common())}


def summary(sections):
    listed = "".join(f"- Machine {it} is {name}.\n" for name, it in machines(sections).items())
    used = sorted({pair for section in sections.values() for pair in section.versions.items()})
    return f"{listed}\nThe versions were {', '.join(map(' '.join, used))}."


def sources(names, sections):
    by_machine, letters = defaultdict(list), machines(sections)
    for name in names:
        by_machine[letters[sections[name].machine]].append(f"`{name}`")
    return " ".join(f"Machine {it}: {', '.join(by_machine[it])}." for it in sorted(by_machine))


def refreshed(text, sections):
    by_measure = {figure.measure: figure for figure in figures_of(sections.values())}

    def block(found):
        if found[2] == "summary":
            body = summary(sections)
        else:
            names = found[2].split()
            body = f"{table(figures_of(map(sections.get, names)))}\n\n{sources(names, sections)}"
        return f"{found[1]}\n{body}\n\n{found[3]}"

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
    MISSED.write_text(missed(sections), "utf-8")
    draw(figures_of(sections.values()), ROOT / "docs" / "pictures")
