"""Sphinx settings. Build with ``make docs``."""

import skboot

project = "skboot"
release = skboot.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "skboot"
default_role = "literal"

myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False


def _skip_scikit_learns(app, what, name, member, skip, options):
    """Its docstrings refer to pages of its own manual."""
    return skip or str(getattr(member, "__module__", "")).startswith("sklearn")


def setup(app):
    app.connect("autodoc-skip-member", _skip_scikit_learns)
