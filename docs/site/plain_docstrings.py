"""A Sphinx extension that fits autodoc to this project's docstrings.

They are numpydoc, but are written to be read in a terminal: their formulas are plain text, such as
|b|_1, which reStructuredText would take for markup.
"""

import inspect
import re
import textwrap

SECTION = re.compile(r"(?m)^(\w[\w ]*\n-{3,}\n)")
#: Code in backticks, or else a character that could start or end markup.
MARKUP = re.compile(r"(``.+?``|`[^`]+`)|([|*]|_\b)", re.DOTALL)


def escaped(prose):
    return MARKUP.sub(lambda match: match[1] or f"\\{match[2]}", prose)


def paragraph(text):
    """Set an indented paragraph, or an objective, as a formula."""
    if "\n" not in text and text.startswith("minimise "):
        return f"``{text.replace('`', '')}``"
    if text.startswith(("  ", "minimise ")):
        return ".. code-block:: text\n\n" + textwrap.indent(textwrap.dedent(text), "   ")
    return escaped(text)


def to_restructured_text(app, what, name, item, options, lines):
    opening, *rest = SECTION.split("\n".join(lines))
    text = "\n\n".join(map(paragraph, opening.split("\n\n")))
    for heading, body in zip(rest[::2], rest[1::2], strict=True):
        text += heading + (body if heading.startswith("Examples") else escaped(body))
    lines[:] = text.split("\n")


def hide_constructor(app, what, name, item, options, signature, returns):
    """A result, which users do not construct, documents attributes and no parameters."""
    headings = [heading.split()[0] for heading in SECTION.findall(inspect.getdoc(item) or "")]
    return ("", None) if what == "class" and "Parameters" not in headings else None


def skip_foreign_member(app, what, name, member, skip, options):
    """Keep our methods and properties. Fields are described in the docstring of their class."""
    code = getattr(member, "fget", None) or getattr(member, "func", member)
    is_ours = callable(code) and str(getattr(code, "__module__", "")).startswith("penalized.")
    return True if what != "module" and not is_ours else None


def setup(app):
    app.connect("autodoc-process-docstring", to_restructured_text, priority=400)  # Before numpydoc.
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("autodoc-skip-member", skip_foreign_member, priority=400)
    return {"parallel_read_safe": True}
