"""The part of docs/replication.md that is written by replicate.py: a section for each table."""

import re

import pandas as pd

MARK = "<!-- What follows is written by benchmarks/papers/replicate.py. -->\n"


def markdown(grid):
    """A frame of text as a table."""
    rows = [["", *grid.columns], ["---", *["--:"] * grid.shape[1]], *grid.itertuples(name=None)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def grids(text):
    """The tables in a text, as frames."""
    for table in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        head, _, *rows = ([c.strip() for c in row.split("|")[1:-1]] for row in table.splitlines())
        yield pd.DataFrame(rows, columns=head).set_index("")


def read(file):
    """The introduction, and the sections by their titles."""
    text = file.read_text("utf-8") if file.exists() else ""
    introduction, _, written = text.partition(MARK)
    parts = re.split(r"^## (.*)\n", written, flags=re.MULTILINE)
    bodies = (body.strip("\n") + "\n" for body in parts[2::2])
    return introduction, dict(zip(parts[1::2], bodies, strict=True))


def joined(sections):
    return "\n".join(f"## {title}\n\n{body}" for title, body in sections.items())


def update(file, sections):
    """Sections that are not given stay as they are, and new ones go last."""
    introduction, old = read(file)
    file.write_text(f"{introduction}{MARK}\n{joined(old | sections)}", "utf-8")
