"""Mean-field QHD through the best point, a search of its wells, then a descent."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View, along_axes
from qhdopt.optimizers import MeanFieldQHD
from qhdopt.search.rounds._waves import LINE_RESOLUTION, WaveRound, cells_of, follow

_WELLS_AT_EACH_PASS = 4, 3, 2  # kept on each axis; the shallowest drop out


class MeanFields(WaveRound):
    """The wells that are measured on each axis are narrowed down, and combined."""

    name = "MeanFieldQHD"

    def run(self) -> None:
        context, view = self._context, self._next_view()
        resolution = LINE_RESOLUTION if self.n_runs else LINE_RESOLUTION // 2
        size = 1.0 if self.n_runs < 2 * len(context.views) else self._window_size(view)
        anchor, earlier = context.best(view), context.evaluator.best_value
        window = self._shifted_window(view, size, resolution)
        qhd = self._fit_lines(window, view.from_axes(anchor), resolution, n_shots=1)
        moves, values = _best_of_each_axis(view, anchor, qhd, self._measure(qhd))
        # The axes may interact, so try all moves, then the better half, and so on.
        order = values.argsort()[: np.count_nonzero(values < earlier)]
        combined = []
        while len(order) > 1:
            combined.append(anchor.copy())
            combined[-1][order] = moves[order]
            order = order[: len(order) // 2]
        if combined:
            view.axis_values(np.array(combined))
        if context.evaluator.best_value < earlier:
            context.descend_on(view, context.best(view), size / resolution / 4)


def _best_of_each_axis(
    view: View, anchor: FloatArray, qhd: MeanFieldQHD, shots: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return for each axis the best coordinate near a shot, and f there.

    The other coordinates are those of `anchor`, as on the lines of `qhd`.
    """
    grid = view.to_axes(np.column_stack(np.broadcast_arrays(*qhd.grid_))).T
    table = np.array([qhd.potentials_[k] for k in view.free])
    if view.is_constrained:  # its potentials have only a soft penalty
        lines = np.arange(view.n_free).repeat(grid.shape[1])
        moves = grid.clip(*view.bounds.T[:, :, None]).ravel()
        table = along_axes(view.axis_merits, anchor, lines, moves).reshape(grid.shape)
    wells = deepest_wells(table, np.array(cells_of(view, qhd, shots)))

    # Each well is a bracket of three points. Beyond the grid, f is taken to be high.
    axes = np.arange(view.n_free)[:, None, None]
    spacing = grid[:, 1:2] - grid[:, :1]
    edges = np.clip(
        [grid[:, :1] - spacing, grid[:, -1:] + spacing], *view.bounds.T[:, :, None]
    )
    around = wells.clip(min=0)[..., None] + np.arange(3)
    x = np.hstack([edges[0], grid, edges[1]])[axes, around]
    f = np.pad(table, ((0, 0), (1, 1)), constant_values=np.inf)[axes, around]
    f[wells < 0] = np.inf
    for n_wells in _WELLS_AT_EACH_PASS:
        kept = f[..., 1].argsort(axis=1)[:, :n_wells, None]
        x, f = np.take_along_axis(x, kept, 1), np.take_along_axis(f, kept, 1)
        x, f = _narrow(view, anchor, x, f)
    best = axes.ravel(), f[..., 1].argmin(axis=1), 1
    return x[best], f[best]


def deepest_wells(table: FloatArray, cells: np.ndarray) -> np.ndarray:
    """Return the lowest cells of the deepest wells that hold `cells`; -1 for none."""
    lines = np.arange(len(table))[:, None]
    padded = np.pad(table, ((0, 0), (1, 1)), constant_values=np.inf)
    # A cell wins a tie with its neighbours.
    choices = np.array([table, padded[:, :-2], padded[:, 2:]]).argmin(axis=0)
    downhill = follow(np.arange(table.shape[1]) + np.array([0, -1, 1])[choices])
    depths = np.full(table.shape, np.inf)
    bottoms = downhill[lines, cells]
    depths[lines, bottoms] = table[lines, bottoms]
    deepest = depths.argsort(axis=1)[:, : _WELLS_AT_EACH_PASS[0]]
    return np.where(np.isfinite(depths[lines, deepest]), deepest, -1)


def _narrow(
    view: View, anchor: FloatArray, x: FloatArray, f: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Shrink each bracket by evaluating f at the vertex of its parabola."""
    left, right = x[..., 1] - x[..., 0], x[..., 2] - x[..., 1]
    with np.errstate(all="ignore"):
        pull_left = left * (f[..., 2] - f[..., 1])
        pull_right = right * (f[..., 0] - f[..., 1])
        shift = (right * pull_right - left * pull_left) / (2 * (pull_left + pull_right))
    # Without a parabola, go halfway to the end at which f is not known.
    halfway = np.where(np.isinf(f[..., 0]), -left, right) / 2
    shift = np.where(np.isfinite(shift), shift, halfway).clip(-left, right)
    trials = (x[..., 1] + shift).clip(x[..., 0], x[..., 2])
    values = f[..., 1].copy()
    axes, wells = np.nonzero(np.isfinite(values) & (trials != x[..., 1]))
    values[axes, wells] = along_axes(
        view.axis_merits, anchor, axes, trials[axes, wells]
    )

    # The trial has index 3. Keep the lower of it and the middle, with its neighbours.
    brackets = np.array([[[3, 1, 2], [0, 1, 3]], [[0, 3, 1], [1, 3, 2]]])
    kept = brackets[(values < f[..., 1]).astype(int), (shift > 0).astype(int)]
    return (
        np.take_along_axis(np.dstack([x, trials]), kept, 2),
        np.take_along_axis(np.dstack([f, values]), kept, 2),
    )
