"""A Sphinx extension that turns LaTeX into MathML as the site is built.

Browsers draw MathML themselves, so the formulas need no script and no network.
"""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging


def write(translator, node):
    is_block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if is_block else "inline")
    if "\\" in markup:  # The converter copies a command that it does not know.
        logging.getLogger(__name__).warning("unknown LaTeX in %s", node.astext(), location=node)
    translator.body.append(f'<div class="formula">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write, None), (write, None))
    return {"parallel_read_safe": True}
