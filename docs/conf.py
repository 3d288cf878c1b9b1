"""Sphinx settings. Every build also runs the examples of all pages, and fails if one does."""

import os
import subprocess
import sys
from pathlib import Path

from sphinx.util import logging

import xcca

project = "xcca"
release = version = xcca.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "_tools"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False

default_role = "py:obj"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "all"

html_theme = "furo"
html_title = f"xcca {release}"
html_show_copyright = False


def run_examples(app, exception):
    """In a process of their own, since they change the working folder and may start workers."""
    if exception is None:
        runner = Path(__file__).parent / "_tools" / "examples.py"
        # The examples are too small to gain from BLAS threads, which only spin on a busy machine.
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
        if subprocess.run([sys.executable, runner], env=environment, check=False).returncode:
            logging.getLogger(__name__).error("An example failed; see above.")
            app.statuscode = 1


def setup(app):
    app.connect("build-finished", run_examples)
