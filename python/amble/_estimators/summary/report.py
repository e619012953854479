"""A few small tables, shown as text or, in a notebook, as HTML."""

from dataclasses import dataclass
from html import escape

# Jupyter would otherwise align every cell to the right.
_CELL = "text-align: left; vertical-align: top; padding: 0.15em 1.5em 0.15em 0"


@dataclass(frozen=True)
class Section:
    title: str
    rows: list[tuple[str, ...]]
    # Empty if the table needs none.
    headings: tuple[str, ...] = ()

    def as_text(self) -> str:
        rows = [tuple(map(_on_one_line, row)) for row in (self.headings, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n".join([self.title, *lines])

    def as_html(self) -> str:
        def line(tag: str, row: tuple[str, ...]) -> str:
            cells = (f'<{tag} style="{_CELL}">{escape(cell)}</{tag}>' for cell in row)
            return f"<tr>{''.join(cells)}</tr>"

        head = f"<thead>{line('th', self.headings)}</thead>" if self.headings else ""
        body = "".join(line("td", row) for row in self.rows)
        return (
            f"<h4>{escape(self.title)}</h4>"
            f'<table style="table-layout: auto; margin-left: 0">{head}<tbody>{body}</tbody></table>'
        )


@dataclass(frozen=True, repr=False)
class Report:
    _title: str
    _sections: list[Section]

    def __repr__(self) -> str:
        return "\n\n".join([self._title, *(section.as_text() for section in self._sections)])

    def _repr_html_(self) -> str:
        body = "".join(section.as_html() for section in self._sections)
        # The classes stop MathJax from reading two dollar signs in a name as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><h3>{escape(self._title)}</h3>{body}</div>'
        )


def _on_one_line(cell: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in cell)
