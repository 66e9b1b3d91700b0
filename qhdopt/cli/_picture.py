"""The picture of ``qhdopt solve --plot``."""

from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from qhdopt._validation import import_extra
from qhdopt.base import BaseOptimizer
from qhdopt.evaluation import view_of
from qhdopt.problems import Problem


def new_figure(path: Path) -> Any:
    """Return an empty figure, if one can be saved under that name."""
    figure = import_extra("matplotlib.figure", "analysis").Figure(
        (10, 4.2), layout="constrained"
    )
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"{path} is no kind of picture. Use .png, .pdf or .svg.")
    return figure


def draw(
    figure: Any, problem: Problem, result: OptimizeResult, fit: BaseOptimizer | None
) -> None:
    """Draw the one `fit` that gave the result, or else the course of the search."""
    from qhdopt import plotting

    is_drawable = view_of(problem).n_free in (1, 2)
    n_panels = 2 if is_drawable or fit else 1
    *left, right = figure.subplots(1, n_panels, squeeze=False)[0]
    if is_drawable:
        plotting.plot_landscape(problem, fit, ax=left[0])
    elif fit:
        plotting.plot_values(fit, ax=left[0])
    if fit:
        plotting.plot_loss(fit, ax=right)
    elif len(result.history.fun):
        plotting.plot_convergence(result, ax=right)
    if problem.sense == "maximize":
        figure.suptitle("f is the negative of the objective that the file maximises")
