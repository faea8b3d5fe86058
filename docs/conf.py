"""Sphinx settings. Formulas become MathML when the site is built, so it needs no script and no network."""

import sys
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

del sys.argv[1:]  # PETSc would take them for its own options

project = "xg-firedrake"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_theme = "furo"
html_title = project
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["math.css"]
html_math_renderer = "mathml"
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]  # keeps several names on one line


def _write_formula(writer: Any, node: nodes.Element) -> None:
    writer.body.append(convert(node.astext(), display="block" if isinstance(node, nodes.math_block) else "inline"))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    """Register the MathML renderer."""
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
