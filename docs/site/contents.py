"""A Sphinx extension that makes the site's navigation from the README's table of pages.

Each row of the table is a part of the manual: its title, and then links to its pages. So the pages
hold no directives, and a page that the table omits fails the build.
"""

import re


def add_toctrees(app, docname, source):
    if docname != app.config.root_doc:
        return
    table = source[0].partition("\n## Manual\n")[2].partition("\n## ")[0]
    for title, cell in re.findall(r"(?m)^\| (.+?) \| (.*\]\(.*) \|$", table):
        links = re.findall(r"\[([^]]+)\]\(([^)#]+)\)", cell)
        entries = "".join(f"{text[0].upper()}{text[1:]} <{file}>\n" for text, file in links)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{entries}```\n"


def setup(app):
    app.connect("source-read", add_toctrees)
    return {"parallel_read_safe": True}
