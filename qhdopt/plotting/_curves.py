"""Quantities against time, or against calls of f."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from scipy.optimize import OptimizeResult
from sklearn.utils import Bunch

from qhdopt._validation import check_finite
from qhdopt.base import BaseOptimizer, check_fitted
from qhdopt.plotting._style import colour, finish, literal, one_axes, several_axes
from qhdopt.schedules import AnnealerSchedule, Schedule, check_schedule

Fits = BaseOptimizer | Mapping[str, BaseOptimizer]
_TIME = "time $t$"
_PHASES = "kinetic", "global search", "descent"
_DASHES = "-", "--", "-.", ":"


def plot_success(estimators: Fits, *, ax: Axes | None = None) -> Axes:
    """Draw the success probability before refinement, against time.

    Parameters
    ----------
    estimators : fitted estimator, or a dict of them by name
        Fitted to a problem whose minimiser is known.
    ax : matplotlib.axes.Axes, optional
        By default, that of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_loss : Needs no known minimiser.
    qhdopt.analysis.success_probability : The final value, with its interval.
    """
    ax = _plot_history(estimators, "success_probability", ax)
    ax.set_ylim(-0.02, 1.02)
    return finish(ax, _TIME, "success probability")


def plot_loss(estimators: Fits, *, ax: Axes | None = None) -> Axes:
    """Draw the expected objective before refinement, against time.

    Parameters
    ----------
    estimators : fitted estimator, or a dict of them by name
        Any of qhdopt's.
    ax : matplotlib.axes.Axes, optional
        By default, that of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_success : The success probability over the same run.
    plot_convergence : For a result of `~qhdopt.minimize`.
    """
    ax = _plot_history(estimators, "expected_objective", ax)
    return finish(ax, _TIME, r"expected objective $\mathrm{E}[f]$")


def plot_convergence(
    results: OptimizeResult | Mapping[str, OptimizeResult],
    *,
    minimum: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the best value that `~qhdopt.minimize` had found, against its calls of f.

    Parameters
    ----------
    results : result of `~qhdopt.minimize`, or a dict of them by name
        The ``result`` of an interrupt also works.
    minimum : float, optional
        The least value of f. If it is given, the excess over it is drawn, on a
        logarithmic axis.
    ax : matplotlib.axes.Axes, optional
        By default, that of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_loss : For a fitted estimator.
    """
    is_single = isinstance(results, OptimizeResult)  # which is a dict too
    is_several = isinstance(results, Mapping) and not is_single
    named: Mapping[str, Any] = results if is_several else {"": results}
    if not all(hasattr(result, "history") for result in named.values()):
        raise TypeError(
            "Expected a result of minimize or a dict of them. For a fitted estimator, "
            "use plot_loss."
        )
    floor = 0.0 if minimum is None else check_finite("minimum", minimum)
    ax = one_axes(ax)
    for k, (name, result) in enumerate(named.items()):
        calls, values = result.history.nfev, result.history.fun - floor
        ax.step(calls, values, where="post", label=literal(name), **_line_style(k))
    ax.set_xscale("log")
    if is_several:
        ax.legend(frameon=False)
    if minimum is None:
        return finish(ax, "calls of $f$", "best $f$")
    ax.set_yscale("log")
    return finish(ax, "calls of $f$", "best $f$ minus its minimum")


def plot_schedule(schedule: Schedule, *, ax: Axes | None = None) -> Axes:
    """Draw the weights a(t) and b(t) of the kinetic and the potential energy.

    Parameters
    ----------
    schedule : Schedule
        The weights of QHD get a logarithmic axis, and those of an anneal a linear one.
    ax : matplotlib.axes.Axes, optional
        By default, that of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    qhdopt.schedules.Schedule : Defines the weights.
    """
    # Midpoints of steps, as a weight may be 0 or singular at either end.
    times = check_schedule(schedule).times(801)[1::2]
    kinetic, potential = schedule(times)
    ax = one_axes(ax)
    ax.plot(times, kinetic, color=colour(0), label="kinetic $a(t)$")
    ax.plot(times, potential, "--", color=colour(1), label="potential $b(t)$")
    ax.set_yscale("linear" if schedule.drives_qubits else "log")
    ax.legend(frameon=False)
    if isinstance(schedule, AnnealerSchedule):
        return finish(ax, "time (µs)", "weight (radians / µs)")
    return finish(ax, _TIME, "weight")


def plot_three_phases(phases: Bunch, *, axes: Any = None) -> Any:
    """Draw the spectrum, the success probability and the energy ratio.

    Parameters
    ----------
    phases : Bunch
        The result of `~qhdopt.analysis.three_phases`.
    axes : sequence of three matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    ndarray of matplotlib.axes.Axes

    See Also
    --------
    qhdopt.analysis.three_phases : Computes and defines what is drawn.
    """
    spectrum, success, ratio = axes = several_axes(axes, 3, (4.0, 3.4))
    order = np.argsort(phases.times)
    times, weights = phases.times[order], phases.spectrum[order]
    n_levels = weights.shape[1]
    shades = colormaps["cividis"].resampled(n_levels)
    spectrum.stackplot(
        times, weights.T, colors=shades(np.arange(n_levels)), linewidth=0
    )
    key = ScalarMappable(Normalize(-0.5, n_levels - 0.5), shades)
    ticks = range(0, n_levels, 1 + n_levels // 11)
    spectrum.figure.colorbar(key, ax=spectrum, label="energy level", ticks=ticks)
    spectrum.set_ylim(0, 1)
    finish(spectrum, _TIME, "probability")

    success.plot(times, phases.success_probability[order], ".-", color=colour(0))
    success.set_ylim(0, 1.02)
    finish(success, _TIME, "success probability")
    ratio.plot(times, phases.energy_ratio[order], ".-", color=colour(0))
    if np.isfinite(limit := phases.semiclassical_limit):
        label = f"semiclassical limit, {limit:.2f}"
        ratio.axhline(limit, color=colour(1), linestyle="--", label=label)
        ratio.legend(
            loc="upper right", framealpha=1, edgecolor="none", fontsize="small"
        )
    finish(ratio, _TIME, "energy ratio $E_1 / E_0$")
    for ax in axes:
        _mark_phases(ax, [times[0], *phases.boundaries, times[-1]])
    return axes


def _line_style(k: int) -> dict[str, Any]:
    """Return the colour and the dashes of the k-th curve, as keywords."""
    return {"color": colour(k), "linestyle": _DASHES[k % len(_DASHES)]}


def _mark_phases(ax: Axes, edges: list[float]) -> None:
    edges = np.nan_to_num(edges, nan=edges[-1]).tolist()
    for name, start, end in zip(_PHASES, edges, edges[1:], strict=False):
        if end > start:
            place = (start + end) / 2, 1.02
            where = ax.get_xaxis_transform()
            ax.text(*place, name, transform=where, ha="center", fontsize="small")
        if edges[0] < start < edges[-1]:
            ax.axvline(start, color="0.6", linestyle=":", linewidth=1.2)
    if edges[-1] > edges[0]:
        ax.set_xlim(edges[0], edges[-1])


def _plot_history(estimators: Fits, column: str, ax: Axes | None) -> Axes:
    named = (
        estimators
        if isinstance(estimators, Mapping)
        else {type(estimators).__name__: estimators}
    )
    for name, estimator in named.items():
        if not isinstance(estimator, BaseOptimizer):
            raise TypeError(
                "Expected a fitted estimator or a dict of them, "
                f"got {estimators!r:.60}."
            )
        check_fitted(estimator)
        if column not in estimator.history_:
            raise ValueError(
                f"{name} has no record of success, because its problem has no "
                "minimizer. Build it with Problem(..., minimizer=...)."
            )
    ax = one_axes(ax)
    for k, (name, estimator) in enumerate(named.items()):
        history = estimator.history_
        ax.plot(
            history.time,
            history[column],
            marker="o" if len(history.time) < 12 else "",
            label=literal(name),
            **_line_style(k),
        )
    ax.legend(frameon=False)
    return ax
