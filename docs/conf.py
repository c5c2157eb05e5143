"""Sphinx settings."""

import re
from functools import partial
from typing import Any

from sphinx.ext.napoleon import GoogleDocstring

import paramsolve

project = "paramsolve"
release = paramsolve.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx_click"]
myst_heading_anchors = 3
# It would turn the two hyphens of an option into a dash.
smartquotes = False
html_theme = "furo"
html_show_copyright = False
autodoc_member_order = "bysource"
autodoc_type_aliases = {name: name for name in ("Array", "ArrayLike", "Boundary", "RightHandSide", "Source")}
autodoc_default_options = {"members": True, "special-members": "__call__"}


def _convert(app: Any, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    """Turn a docstring into reStructuredText.

    Napoleon as an extension would take an attribute's text before its first colon for a type. Norms are
    written between bars, which would be taken for substitutions. What a folder may touch is of no use to
    a reader of the reference.
    """
    text = GoogleDocstring(
        [line for line in lines if not line.startswith("May touch:")], what="function"
    ).lines()
    lines[:] = [re.sub(r"(``.*?``)|\|", lambda found: found[1] or r"\|", line) for line in text]


def _shorten(app: Any, what: str, name: str, item: Any, options: Any, given: str, returned: str) -> Any:
    """Put back the short names of types, which Sphinx spells out where they stand inside another type."""
    array = re.escape("~numpy.ndarray[tuple[~typing.Any, ...], ~numpy.dtype[~typing.Any]]")
    shorten = partial(re.sub, rf"TypeAliasForwardRef\('(\w+)'\)|{array}", lambda found: found[1] or "Array")
    return (shorten(given), shorten(returned or "")) if given else None


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", _shorten)
    app.connect("autodoc-process-docstring", _convert)
