"""From QHD's measurements to the bottoms of the wells that they fell in."""

import math

import numpy as np
from scipy import ndimage

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View, along_axes
from qhdopt.optimizers import MeanFieldQHD, QHDSimulator

_WELLS_AT_EACH_PASS = 4, 3, 2  # kept on each axis; the shallowest drop out


def wells_of_grid(view: View, qhd: QHDSimulator, shots: FloatArray) -> FloatArray:
    """Return the lowest cell of each well of a grid, in axis coordinates.

    The wells that hold a shot come first, and the deepest first among each kind. The
    others may be the rims of wells too narrow for the grid.
    """
    axes = [qhd.grid_[k] for k in view.free]
    points = np.tile(shots[0], (math.prod(map(len, axes)), 1))
    mesh = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    points[:, view.free] = mesh.reshape(len(points), -1)
    table = view.evaluator.values(points).reshape(list(map(len, axes)))
    # Ranks break ties, so that a plateau is one well.
    order = table.argsort(axis=None, kind="stable")
    ranks = order.argsort().reshape(table.shape)
    lowest_neighbours = order[ndimage.minimum_filter(ranks, 3, mode="nearest").ravel()]
    downhill = _follow(lowest_neighbours[None])[0]
    indices = _cells_of(view, qhd, shots)
    measured = downhill[np.ravel_multi_index(indices, table.shape)]
    wells = order[downhill[order] == order]
    wells = wells[np.argsort(~np.isin(wells, measured), kind="stable")]
    return view.to_axes(points[wells]).clip(*view.bounds.T)


def best_of_each_axis(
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
    wells = _deepest_wells(table, np.array(_cells_of(view, qhd, shots)))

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


def _cells_of(
    view: View, qhd: QHDSimulator | MeanFieldQHD, shots: FloatArray
) -> list[np.ndarray]:
    """Return for each free axis the shots' indices on the grid."""
    # Where a range has few floats, rounding may leave the grid out of order.
    return [qhd.grid_[k][:-1].searchsorted(shots[:, k]) for k in view.free]


def _deepest_wells(table: FloatArray, cells: np.ndarray) -> np.ndarray:
    """Return the lowest cells of the deepest wells that hold `cells`; -1 pads a row."""
    rows = np.arange(len(table))[:, None]
    padded = np.pad(table, ((0, 0), (1, 1)), constant_values=np.inf)
    # A cell wins a tie with its neighbours.
    choices = np.array([table, padded[:, :-2], padded[:, 2:]]).argmin(axis=0)
    downhill = _follow(np.arange(table.shape[1]) + np.array([0, -1, 1])[choices])
    depths = np.full(table.shape, np.inf)
    bottoms = downhill[rows, cells]
    depths[rows, bottoms] = table[rows, bottoms]
    deepest = depths.argsort(axis=1)[:, : _WELLS_AT_EACH_PASS[0]]
    return np.where(np.isfinite(depths[rows, deepest]), deepest, -1)


def _follow(next_cell: np.ndarray) -> np.ndarray:
    """Return where each cell ends if it keeps moving to `next_cell`, in each row."""
    rows = np.arange(len(next_cell))[:, None]
    for _ in range(next_cell.shape[1].bit_length()):  # each pass doubles the distance
        next_cell = next_cell[rows, next_cell]
    return next_cell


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
