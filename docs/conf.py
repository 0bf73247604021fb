"""Build the manual with `sphinx-build -W docs build/manual`. It needs no network."""

import sys
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

import xsphere

project = "xsphere"
release = xsphere.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3

sys.path.insert(0, str(Path(__file__).parent))
nb_custom_formats = {".md": "notebooks.read"}
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = nb_execution_show_tb = True
nb_execution_timeout = 1200
nb_output_stderr = "remove"

default_role = "literal"  # Docstrings put code in single backticks, as Markdown does.
add_module_names = False
autodoc_default_options = {"members": True, "show-inheritance": True}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False  # Keeps parameters that share a description on one line.


def warn_of_missing_names(app: Sphinx, env: BuildEnvironment) -> None:
    """Every public name needs an entry in the API reference."""
    modules = [xsphere, xsphere.datasets, xsphere.distributions, xsphere.transforms]
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    for name in sorted(public - env.domains.python_domain.objects.keys()):
        logging.getLogger(__name__).warning("%s is public, but is not in docs/api.md", name)


def hide_older_spellings() -> None:
    """Signatures show each parameter by one name."""
    for name in xsphere.__all__:
        if hasattr(function := getattr(xsphere, name), "__renamed__"):
            function.__signature__ = function.__renamed__


def setup(app: Sphinx) -> None:
    hide_older_spellings()
    app.connect("env-updated", warn_of_missing_names)
