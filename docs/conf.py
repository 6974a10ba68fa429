"""Sphinx's settings. `make docs` builds the site, and `_site/` holds what it adds to Sphinx.

The sources are read from the repository's root, so that a link from one page to another, or to a
notebook, is the same on the site as in the plain Markdown.
"""

import sys
from pathlib import Path

import pppz_bayes

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "pppz-bayes"
release = version = pppz_bayes.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "numpydoc",
    "contents",
    "formulas",
    "reference_pages",
]

root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/reference/*.rst", "notebooks/*"]
exclude_patterns = [".*", "build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
nb_ipywidgets_js = {}  # The default loads scripts from the network.

default_role = "literal"
autodoc_typehints = "none"  # The docstrings give the types in words.
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_math_renderer = "svg"
html_show_copyright = False
html_show_sourcelink = False
html_copy_source = False
html_sidebars = {"README": [], "docs/upgrading": []}
html_theme_options = {"navbar_align": "left", "show_toc_level": 2}
