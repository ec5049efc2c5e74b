"""A Sphinx extension that turns LaTeX into MathML as the site is built.

Browsers draw MathML themselves, so the formulas need no script and no network.
"""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

#: The bars of a norm, and a slash. As operators they would be stretched and padded.
BAR = re.compile(r"<mo[^>]*>(&#x0007C;|&#x02016;|&#x0002F;)</mo>")


def write(translator, node):
    is_block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if is_block else "inline")
    markup = BAR.sub(r"<mi>\1</mi>", markup)
    if "\\" in markup:  # The converter copies a command that it does not know.
        logging.getLogger(__name__).warning("unknown LaTeX in %s", node.astext(), location=node)
    translator.body.append(f'<div class="formula">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write, None), (write, None))
    return {"parallel_read_safe": True}
