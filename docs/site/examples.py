"""Run the manual's examples, and renew what it shows of them: python docs/site/examples.py

A Python block may be followed directly by an `output` block, which holds what it prints, and then
by a picture in docs/images/, which is the figure that it draws. The tests run every block, and
compare the outputs.
"""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```output\n(?P<output>.*?)^```\n)?"
    r"(?:\n!\[[^]]*\]\((?P<picture>[^)]*)\)\n)?",
    re.DOTALL | re.MULTILINE,
)


def run(page):
    """Run a page's blocks in order, in one namespace. Yield each match and what it printed."""
    names = {"__name__": "__main__"}
    for example in EXAMPLE.finditer(page.read_text("utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example["code"], page.name, "exec"), names)
        text = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        # The size of a rounding error differs between processors.
        yield example, re.sub(r"(?<=largest violation )[^,]+", "...", text)
        plt.close("all")


def renew(page):
    text, pieces, end = page.read_text("utf-8"), [], 0
    if not any(example["output"] is not None for example in EXAMPLE.finditer(text)):
        return
    for example, printed in run(page):
        if example["output"] is not None:
            pieces += [text[end : example.start("output")], printed]
            end = example.end("output")
        if example["picture"]:
            plt.savefig(page.parent / example["picture"], dpi=110, bbox_inches="tight")
    page.write_text("".join([*pieces, text[end:]]), "utf-8")


if __name__ == "__main__":
    plt.switch_backend("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in PAGES:
            renew(page)
