"""Sphinx's settings for the manual. `make docs` builds it into site/.

The source folder is the repository's root, so that one relative link works both in the site and
in the plain files. The site loads nothing from the network.
"""

import sys
from pathlib import Path

import penalized

HERE = Path(__file__).parent
sys.path.append(str(HERE / "site"))

project = "penalized"
release = penalized.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    # These three are in docs/site/.
    "contents",
    "mathml",
    "plain_docstrings",
]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/api/*", "notebooks/*.ipynb"]
exclude_patterns = [".*", "site"]
templates_path = [str(HERE / "site" / "templates")]
smartquotes = False  # A prime is a transpose, and -- starts a flag.

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False
myst_heading_anchors = 4
nb_execution_mode = "off"  # The stored outputs are shown. The tests run the notebooks.
nb_merge_streams = True

default_role = "py:obj"
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"
autodoc_member_order = "alphabetical"
numpydoc_show_class_members = False
# Some file systems would take these for the pages of the functions path and bootstrap.
autosummary_filename_map = {
    "penalized.Path": "penalized.Path-class",
    "penalized.inference.Bootstrap": "penalized.inference.Bootstrap-class",
}

html_theme = "furo"
html_title = "penalized"
html_math_renderer = "mathml"
html_static_path = ["site/static"]
html_css_files = ["manual.css"]
html_extra_path = ["site/root"]
html_show_copyright = False
html_copy_source = False
