"""Sphinx's settings."""

import logging
import os
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from sphinx_gallery.scrapers import figure_rst

project = "qhdopt"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
    "sphinx-mathjax-offline",  # so that equations need no network
]
html_theme = "furo"
html_title = project
html_static_path = ["_static"]
html_css_files = ["manual.css"]
default_role = "py:obj"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# scikit-learn generates these, for routing metadata that no estimator here takes.
autodoc_default_options = {"exclude-members": "set_fit_request, set_score_request"}
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = False  # parameters that share a description stay together
napoleon_use_rtype = False

os.environ["TQDM_DISABLE"] = "1"  # progress bars would clutter the examples' output
logging.getLogger("matplotlib").setLevel(logging.WARNING)  # the theme turns on INFO

GALLERY_ORDER = [
    # Solving
    "quickstart",
    "curve_fit",
    "portfolio",
    "pressure_vessel",
    "model_file",
    "pooling",
    "large_qp",
    "dwave_annealer",
    # Studying and extending
    "tunnelling",
    "gradient_qhd",
    "stochastic_qhd",
    "tensor_train",
    "own_estimator",
    "own_schedule_and_encoding",
    # The paper
    "figure2",
    "figure3",
    "figure4",
]


def collect_picture(block: Any, variables: dict, settings: dict) -> str:
    """Move the picture that an example saved into the gallery, and return its markup.

    The usual scraper would leave that file among the examples, and would show an
    animation in a player that needs the network for its buttons.
    """
    plt.close("all")
    script, pictures = Path(variables["src_file"]), []
    for saved in script.with_suffix(".png"), script.with_suffix(".gif"):
        if saved.exists():
            place = Path(next(variables["image_path_iterator"]))
            # A build that ran no examples has left a placeholder, which would win.
            thumbnail = place.parent / "thumb" / f"sphx_glr_{script.stem}_thumb.png"
            thumbnail.unlink(missing_ok=True)
            pictures.append(saved.replace(place.with_suffix(saved.suffix)))
    return figure_rst(pictures, settings["src_dir"], script.stem.replace("_", " "))


sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": lambda name: GALLERY_ORDER.index(Path(name).stem),
    "image_scrapers": [collect_picture],
    "doc_module": ("qhdopt",),  # links names in the code to the API reference
    "thumbnail_size": (640, 380),
    "capture_repr": (),
    "notebook_extensions": set(),  # argparse fails in a notebook
    "download_all_examples": False,
    "write_computation_times": False,
}
# Sphinx cannot pickle the functions among those settings, and need not.
suppress_warnings = ["config.cache"]
