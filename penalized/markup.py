"""HTML for showing results in a notebook. All text is escaped, so a name cannot inject markup."""

import html
from collections.abc import Iterable, Sequence

#: Longer tables are cut, and say how many rows are left out.
ROWS_SHOWN = 30


def _text(value: object) -> str:
    # MathJax reads a pair of dollar signs as mathematics, unless each sits in its own element.
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return html.escape(text).replace("$", "<span>$</span>")


def block(*parts: str) -> str:
    """Join pieces of HTML in one element, which MathJax is told to leave alone."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def paragraph(text: str, bold: bool = False) -> str:
    """Return the text as an HTML paragraph."""
    return f"<p><strong>{_text(text)}</strong></p>" if bold else f"<p>{_text(text)}</p>"


def table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Return an HTML table of the first `ROWS_SHOWN` rows, or nothing if there are no rows."""

    def line(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    if not rows:
        return ""
    body = "".join(line("td", row) for row in rows[:ROWS_SHOWN])
    rest = paragraph(f"and {len(rows) - ROWS_SHOWN} more") if len(rows) > ROWS_SHOWN else ""
    return f"<table><thead>{line('th', headings)}</thead><tbody>{body}</tbody></table>{rest}"
