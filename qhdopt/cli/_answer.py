"""The answer of ``qhdopt solve``, as the keys of its JSON, as text and as a picture."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from scipy.optimize import OptimizeResult

from qhdopt._validation import import_extra
from qhdopt.evaluation import view_of
from qhdopt.problems import Problem, in_file_sense, is_open, statement_of
from qhdopt.search import NOTHING_FEASIBLE, UNBOUNDED

if TYPE_CHECKING:
    from qhdopt.base import BaseOptimizer

FORMAT_VERSION = 1
_MOST_SHOWN = 20
_MARGIN = 9
_NEGATED = "f is the negative of the objective that the file maximises"
_MODEL_SIZE = (
    "variables: {n_variables:,} ({n_integers:,} integer), "
    "constraints: {n_constraints:,}"
)


class Answer(NamedTuple):
    """What was found for a problem."""

    problem: Problem
    result: OptimizeResult
    fit: "BaseOptimizer | None" = None  # unless one fit gave the result

    @property
    def is_unbounded(self) -> bool:
        """Whether the objective seems to have no optimum."""
        return self.result.get("status") == UNBOUNDED

    @property
    def is_feasible(self) -> bool:
        """Whether the point meets the rows, by the tolerances that the search used."""
        return not self.result.message.startswith(NOTHING_FEASIBLE)

    def summarize(self, seconds: float) -> dict[str, Any]:
        """Return the keys of the JSON."""
        problem, result, fit = self
        n_shots, n_hits = result.get("n_starts"), result.get("n_hits")
        names, rows = problem.variable_names, statement_of(problem).rows
        n_integers = (
            0 if problem.integrality is None else int(problem.integrality.sum())
        )
        return {
            "format_version": FORMAT_VERSION,
            "sense": problem.sense,
            "fun": in_file_sense(result.fun, problem),
            "x": result.x.tolist(),
            "method": result.get("method"),
            "device": getattr(fit, "device_name_", None),
            "shots": n_shots,
            "share": n_hits / n_shots if n_shots else None,
            "seconds": seconds if fit is None else fit.timings_.total,
            "feasible": self.is_feasible,
            "unbounded": self.is_unbounded,
            "violation": result.maxcv if math.isfinite(result.maxcv) else None,
            "message": result.message,
            "variable_names": names and list(map(str, names)),
            "n_variables": problem.n_variables,
            "n_integers": n_integers,
            "n_constraints": len(rows.lower) if rows else 0,
        }

    def draw(self, figure: Any) -> None:
        """Draw the fit, or else the course of the search."""
        from qhdopt import plotting

        problem, result, fit = self
        is_drawable = not is_open(problem) and view_of(problem).n_free in (1, 2)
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
            figure.suptitle(_NEGATED)


def new_figure(path: Path) -> Any:
    """Return an empty figure, if one can be saved under that name."""
    figure = import_extra("matplotlib.figure", "analysis").Figure(
        (10, 4.2), layout="constrained"
    )
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"{path} is no kind of picture. Use .png, .pdf or .svg.")
    return figure


def describe(summary: dict[str, Any], *, is_search: bool, is_file: bool) -> str:
    """Return the lines for the screen."""
    label = "maximum" if summary["sense"] == "maximize" else "minimum"
    is_optimum = summary["feasible"] and not summary["unbounded"]
    lines = {label if is_optimum else "value": f"{summary['fun']:.10g}"}
    lines["at"] = _describe_point(summary["x"], summary["variable_names"])
    if summary["n_constraints"]:
        verdict = "feasible" if summary["feasible"] else "INFEASIBLE"
        violation = math.inf if summary["violation"] is None else summary["violation"]
        lines["rows"] = f"{verdict}, with a largest violation of {violation:.3g}"
    if summary["shots"]:
        source = "local descents" if is_search else f"shots of {summary['method']}"
        source += f" ({summary['device']})" if summary["device"] else ""
        lines["share"] = f"{summary['share']:.1%} of {summary['shots']} {source}"
    lines["time"] = f"{summary['seconds']:.3g} s"
    if is_search:
        lines["stop"] = summary["message"]
    if is_file:
        lines["model"] = _MODEL_SIZE.format_map(summary)
    return "\n".join(f"{label:{_MARGIN}}{text}" for label, text in lines.items())


def _describe_point(x: list[float], names: list[str] | None) -> str:
    """Show a point's first entries. A long one with names has its zeros left out."""
    if names is None:
        n_hidden = len(x) - _MOST_SHOWN
        words = [f"{value:.8g}" for value in x[:_MOST_SHOWN]]
        return " ".join(words + [_more(n_hidden)] * (n_hidden > 0))
    shown = [k for k, value in enumerate(x) if value or len(x) <= _MOST_SHOWN]
    lines = [f"{names[k]:.60} = {x[k]:.10g}" for k in shown[:_MOST_SHOWN]]
    if len(shown) > _MOST_SHOWN:
        lines.append(_more(len(x) - _MOST_SHOWN))
    elif len(shown) < len(x):
        lines.append(
            f"the other {len(x) - len(shown):,} are 0" if shown else "all are 0"
        )
    return ("\n" + " " * _MARGIN).join(lines)


def _more(count: int) -> str:
    return f"... and {count:,} more; --output or --json gives them all"
