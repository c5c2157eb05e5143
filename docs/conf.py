"""Sphinx settings."""

import re
from typing import Any

import paramsolve

project = "paramsolve"
release = paramsolve.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
myst_heading_anchors = 3
html_theme = "furo"
html_show_copyright = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "special-members": "__call__"}


def _plain_bars(app: Any, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    """Docstrings write norms between bars, which reStructuredText would take for substitutions."""
    lines[:] = [re.sub(r"(``.*?``)|\|", lambda found: found[1] or r"\|", line) for line in lines]


def _no_type(app: Any, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    """Napoleon would take an attribute's text before its first colon for a type, so give it an empty one."""
    if what in ("attribute", "data", "property") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _no_type, priority=400)
    app.connect("autodoc-process-docstring", _plain_bars)
