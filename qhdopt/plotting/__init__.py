"""Plots that take and return matplotlib axes. It needs the ``analysis`` extra."""

from qhdopt._validation import import_extra

import_extra("matplotlib", "analysis")

from qhdopt.plotting._curves import (  # noqa: E402
    plot_convergence,
    plot_loss,
    plot_schedule,
    plot_success,
    plot_three_phases,
)
from qhdopt.plotting._fields import animate_density, plot_density, plot_landscape  # noqa: E402
from qhdopt.plotting._marginals import plot_marginals  # noqa: E402
from qhdopt.plotting._results import (  # noqa: E402
    plot_success_by_function,
    plot_time_to_solution,
    plot_values,
)

__all__ = [
    "animate_density",
    "plot_convergence",
    "plot_density",
    "plot_landscape",
    "plot_loss",
    "plot_marginals",
    "plot_schedule",
    "plot_success",
    "plot_success_by_function",
    "plot_three_phases",
    "plot_time_to_solution",
    "plot_values",
]
