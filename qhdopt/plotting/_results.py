"""Plots of final results: of one fit, and of the table that `compare` returns."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from qhdopt.base import BaseOptimizer, check_fitted
from qhdopt.plotting._style import MARKERS, colour, finish, literal, one_axes

if TYPE_CHECKING:
    import pandas as pd


def plot_values(estimator: BaseOptimizer, *, ax: Axes | None = None) -> Axes:
    """Draw the share of shots that ended at or below each value of f.

    Infeasible shots are never counted, so the curve ends at the share that is feasible.

    Parameters
    ----------
    estimator : fitted estimator
        With any number of variables.
    ax : matplotlib.axes.Axes, optional
        By default, that of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_landscape : Where the shots are, in one or two variables.
    """
    check_fitted(estimator)
    n_shots, ax = len(estimator.values_), one_axes(ax)
    is_feasible = getattr(estimator, "feasible_", np.ones(n_shots, bool))
    values = np.sort(estimator.values_[is_feasible])
    if len(values) < n_shots:
        label = f"{n_shots - len(values):,} of {n_shots:,} shots are infeasible"
        ax.axhspan(len(values) / n_shots, 1, color="0.9", linewidth=0)
        ax.set_title(label, loc="right", fontsize="medium")
    if (defined := values[np.isfinite(values)]).size:
        shares = np.arange(len(values) + 1) / n_shots
        ax.step(np.append(values[0], values), shares, where="post", color=colour(0))
        size = abs(values[0]) + 1e-6
        if np.ptp(defined) < 1e-9 * size:  # do not zoom in on rounding errors
            ax.set_xlim(values[0] - size, values[0] + size)
    ax.set_ylim(0, 1.02)
    ax.locator_params(axis="x", nbins=5)
    return finish(ax, "final value of $f$", "share of shots at or below")


def plot_success_by_function(table: "pd.DataFrame", *, ax: Axes | None = None) -> Axes:
    """Draw each optimizer's success probability on each problem, with its interval.

    Parameters
    ----------
    table : pandas.DataFrame
        From `~qhdopt.analysis.compare`. Problems keep their order.
    ax : matplotlib.axes.Axes, optional
        By default, that of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_time_to_solution : The times in the same table.
    """
    places = {name: k for k, name in enumerate(table["problem"].unique())}
    groups = table.groupby("optimizer", sort=False)
    ax = one_axes(ax, (max(5.0, 1.5 + 0.4 * len(places)), 4.0))
    for k, (name, results) in enumerate(groups):
        p = results["success_probability"]
        ax.errorbar(
            results["problem"].map(places) + 0.6 * ((k + 0.5) / len(groups) - 0.5),
            p,
            np.clip([p - results["success_low"], results["success_high"] - p], 0, None),
            fmt=MARKERS[k % len(MARKERS)],
            color=colour(k),
            markersize=5,
            elinewidth=0.8,
            label=literal(name),
        )
    for k in range(1, len(places), 2):
        ax.axvspan(k - 0.5, k + 0.5, color="0.95", zorder=0, linewidth=0)
    labels = map(literal, places)
    ax.set_xticks(
        range(len(places)), labels, rotation=45, ha="right", rotation_mode="anchor"
    )
    ax.set(xlim=(-0.5, len(places) - 0.5), ylim=(-0.03, 1.03))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    return finish(ax, "problem", "success probability")


def plot_time_to_solution(table: "pd.DataFrame", *, ax: Axes | None = None) -> Axes:
    """Draw a box for each optimizer, of its time-to-solution over the problems.

    Parameters
    ----------
    table : pandas.DataFrame
        From `~qhdopt.analysis.compare`. A box has the quartiles and the range of the
        problems that were solved, and its label counts those that were not.
    ax : matplotlib.axes.Axes, optional
        By default, that of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_success_by_function : The success probabilities in the same table.
    qhdopt.analysis.time_to_solution : Defines the time.
    """
    groups = table.groupby("optimizer", sort=False)["time_to_solution"]
    ax = one_axes(ax, (6.0, 1.2 + 0.45 * len(groups)))
    labels = []
    for k, (name, times) in enumerate(groups):
        solved = times[np.isfinite(times)]
        n_unsolved = len(times) - len(solved)
        labels.append(
            literal(name) + (f"\n({n_unsolved} unsolved)" if n_unsolved else "")
        )
        if len(solved):
            low, first, median, third, high = np.quantile(solved, np.linspace(0, 1, 5))
            ax.plot([low, high], [k, k], "|-", color="black", linewidth=0.8, zorder=1)
            ax.barh(
                k,
                third - first,
                0.6,
                first,
                color=colour(k),
                edgecolor="black",
                linewidth=0.8,
            )
            ax.vlines(median, k - 0.3, k + 0.3, color="black", linewidth=1.8)
    ax.use_sticky_edges = False
    ax.set_xscale("log")
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)
    return finish(ax, "time to solution (s)", "optimizer")
