"""Sphinx's settings; ``scripts/docs`` builds the pages."""

import warnings
from pathlib import Path

import mne_headmodels as mh

project = "mne-headmodels"
release = mh.__version__
copyright = "the mne-headmodels developers"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
myst_enable_extensions = ["deflist"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_theme_options = {"secondary_sidebar_items": [], "header_links_before_dropdown": 6}
html_static_path = ["_static"]
html_css_files = ["wide.css"]


_USUAL = list(warnings.filters)


def strict(gallery_conf, fname, when):
    """Make a warning an error while a tutorial runs."""
    warnings.filters[:] = _USUAL
    if when == "before":
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
        warnings.filterwarnings("ignore", category=ResourceWarning)


sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "within_subsection_order": "FileNameSortKey",
    "reset_modules": ("matplotlib", strict),
    "reset_modules_order": "both",
    "capture_repr": (),
    "remove_config_comments": True,
    "download_all_examples": False,
    "abort_on_example_error": True,
}
suppress_warnings = ["config.cache"]  # a function above cannot be pickled

# The reference has a page for each public name, so none can be left out.
_folder = Path(__file__).parent / "generated"
_folder.mkdir(exist_ok=True)
(_folder / "reference.rst").write_text(
    "Functions and classes\n=====================\n\n"
    ".. currentmodule:: mne_headmodels\n\n"
    ".. autosummary::\n   :toctree:\n   :nosignatures:\n\n"
    + "".join(f"   {name}\n" for name in sorted(mh.__all__, key=str.swapcase))
)
