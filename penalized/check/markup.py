"""HTML for notebooks. Everything that goes in is escaped, so names stay text."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

#: Longer tables are cut, and say how many rows are left out.
ROWS_SHOWN = 30


def _text(value: Any) -> str:
    # MathJax reads a pair of dollar signs as mathematics, unless each sits in its own element.
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return html.escape(text).replace("$", "<span>$</span>")


def block(*parts: str) -> str:
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def paragraph(text: str, bold: bool = False) -> str:
    return f"<p><strong>{_text(text)}</strong></p>" if bold else f"<p>{_text(text)}</p>"


def table(headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    def line(tag: str, cells: Iterable[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    if not rows:
        return ""
    body = "".join(line("td", row) for row in rows[:ROWS_SHOWN])
    rest = paragraph(f"and {len(rows) - ROWS_SHOWN} more") if len(rows) > ROWS_SHOWN else ""
    return f"<table><thead>{line('th', headings)}</thead><tbody>{body}</tbody></table>{rest}"
