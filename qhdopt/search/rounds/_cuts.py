"""A nonlinear model, approximated from outside by linear rows.

f and each row are a linear part plus *pieces*: their nonlinear terms one by one, and
their products together. Each piece gets a variable of its own, which tangents, or
*cuts*, bound from one side. That is far tighter than tangents of whole rows.
"""

from typing import Any

import numpy as np
from scipy import sparse

from qhdopt._matrices import scaled
from qhdopt._validation import Flags, FloatArray
from qhdopt.evaluation import View
from qhdopt.problems import lift
from qhdopt.problems.constraints import ConstraintRows, Expressions, Polynomials
from qhdopt.search.rounds._linear_models import LinearModel
from qhdopt.structure import tighten_big_m

_MOST_PIECES = 200  # a row with more terms is one piece
_NEGLIGIBLE = 1e-7
_TOUCH = 1e-6  # relative; a cut this close to a piece touches it
_NUDGE = 1e-3  # into the box, where a piece has no tangent


class Pieces:
    """The model's rows, with f as row 0, in the variables (x, pieces).

    Attributes
    ----------
    function : Expressions
        The pieces at x.
    owners : ndarray
        The row of each piece.
    """

    def __init__(self, view: View) -> None:
        lifted, d = lift(view.source), view.n_variables
        assert lifted is not None
        assert lifted.tape is not None
        linear, products = zip(
            lifted.objective.split(), lifted.rows.split(), strict=True
        )
        whole = Polynomials.stack(linear, products, lifted.rows.n_variables)
        rest, width = whole.matrix[:, d:].tocoo(), whole.matrix.shape[1]
        is_alone = rest.col + d < whole.n_variables
        is_alone &= np.bincount(rest.row)[rest.row] <= _MOST_PIECES
        keys = rest.row.astype(np.int64) * width + (1 + rest.col) * is_alone
        keys, piece = np.unique(keys, return_inverse=True)
        self.owners, n = keys // width, len(keys)
        matrix = sparse.csr_array((rest.data, (piece, rest.col + d)), (n, width))
        self.function = Expressions(lifted.tape, Polynomials(matrix, whole.pairs))
        sums = sparse.csr_array(
            (np.ones(n), (self.owners, range(n))), (whole.n_rows, n)
        )
        self.matrix = sparse.hstack([whole.matrix[:, :d], sums], "csr")
        self.limits = np.column_stack([(-np.inf, np.inf), lifted.limits])
        self.offset = lifted.offset


class Cuts:
    """Rows ``matrix @ (x, pieces) <= limits``, which grow in number.

    Attributes
    ----------
    is_convex : bool
        Whether no cut has yet proved wrong at another point.
    offset : float
        f less the linear model's cost.
    """

    def __init__(self, view: View, pieces: Pieces) -> None:
        self._pieces, self.is_convex, self.offset = pieces, True, pieces.offset
        self._matrix = sparse.csr_array((0, pieces.matrix.shape[1]))
        self._limits, self._points = np.empty(0), list[FloatArray]()
        self._is_cut, self._is_soft = np.empty(0, bool), np.empty(0, bool)
        # The limit that holds each row back. Of two, Ipopt's multipliers tell which.
        has_lower, has_upper = np.isfinite(pieces.limits)
        self._sides, self._has_both = has_upper * 1.0 - has_lower, has_lower & has_upper
        self._sides[0] = 1.0
        is_curved = np.bincount(pieces.owners, minlength=len(self._sides)) > 0
        lower, upper = pieces.limits
        self._add_rows(
            pieces.matrix[is_curved], lower[is_curved], upper[is_curved], True
        )
        linear = Polynomials.from_terms(
            pieces.matrix[~is_curved][:, : view.n_variables]
        )
        rows = ConstraintRows(linear, (), lower[~is_curved], upper[~is_curved], ())
        box = view.evaluator.working_box.limits
        tight, _ = tighten_big_m(rows, box, view.source.integrality)
        self._add_rows(tight.polynomials.matrix, tight.lower, tight.upper, False)

    def add_at(self, view: View, x: FloatArray, multipliers: Any = 0.0) -> None:
        """Add tangents at x, given the multipliers of the rows there."""
        pieces, forces = self._pieces, np.append(0.0, multipliers + 0 * self._sides[1:])
        is_firm = self._has_both & (abs(forces) > _NEGLIGIBLE)
        self._sides[is_firm] = np.sign(forces[is_firm])
        sides = self._sides[pieces.owners]
        is_wanted = (sides != 0) & (self._touching(self.check_at(x)) != sides)
        for point in x, x + _NUDGE * (view.box.mean(axis=1) - x):
            slopes = pieces.function.jacobian(point)
            limits = sides * (slopes @ point - pieces.function(point))
            own = is_wanted & np.isfinite(limits)
            matrix = sparse.hstack([slopes, -sparse.eye_array(len(sides))], "csr")[own]
            self._add(
                scaled(matrix, sides[own]), limits[own], True, pieces.owners[own] > 0
            )
            if not (is_wanted := is_wanted & ~own).any():
                break

    def check_at(self, x: FloatArray) -> FloatArray:
        """Add x to the points at which cuts should hold; return it with its pieces."""
        if np.isfinite(point := np.append(x, self._pieces.function(x))).all():
            self._points.append(point)
        return point

    def exclude(self, x: FloatArray, signs: FloatArray) -> None:
        """Require that some integer leaves x, against its entry of `signs`."""
        self._add_rows(sparse.csr_array([signs]), [-np.inf], [signs @ x - 1], False)

    def model(self, view: View, is_forgiving: bool) -> tuple[LinearModel, Flags]:
        """Return the linear model, and which of its rows are only approximations.

        A model that `is_forgiving` moves out any cut that is wrong at a point so far.
        """
        limits = self._limits
        if self._points:
            reached = (self._matrix @ np.array(self._points).T).max(axis=1)
            is_wrong = self._is_cut & (reached > limits + _TOUCH * (1 + abs(limits)))
            self.is_convex &= not is_wrong.any()
            limits = np.where(is_wrong & is_forgiving, reached, limits)
        both = np.array([np.full(len(limits), -np.inf), limits])
        costs = self._pieces.matrix[[0]].toarray()[0]
        return LinearModel(view, costs, self._matrix, both, True), self._is_soft

    def closeness(self, rng: np.random.Generator) -> FloatArray:
        """Return how closely the rows tie each variable to a few random ones."""
        links = (self._pieces.matrix[1:] != 0).astype(float)
        weights = 1 / np.diff(links.indptr).clip(min=1)
        seeds = rng.random(links.shape[1]) ** 20
        return links.T @ (weights * (links @ seeds)) / links.sum(axis=0).clip(min=1)

    def value(self, solution: FloatArray) -> float:
        """Return f as the linear model sees it."""
        return float((self._pieces.matrix @ solution)[0] + self.offset)

    def _touching(self, point: FloatArray) -> FloatArray:
        """Return for each piece the side from which a cut touches it, or else 0.

        Another cut there would only slow HiGHS down.
        """
        d = len(point) - len(self._pieces.owners)
        on_pieces, gaps = self._matrix[:, d:], self._limits - self._matrix @ point
        is_close = abs(gaps) <= _TOUCH * (abs(on_pieces) @ abs(point[d:]) + 1e-4)
        return -np.sign((self._is_cut & is_close & np.isfinite(gaps)) @ on_pieces)

    def _add_rows(self, matrix: Any, lower: Any, upper: Any, is_soft: bool) -> None:
        sides = sparse.vstack([matrix, -matrix], "csr")
        limits = np.append(upper, np.negative(lower))
        sides.resize((len(limits), self._matrix.shape[1]))
        self._add(sides[limits < np.inf], limits[limits < np.inf], False, is_soft)

    def _add(self, matrix: Any, limits: FloatArray, is_cut: bool, is_soft: Any) -> None:
        self._matrix = sparse.vstack([self._matrix, matrix], "csr")
        self._limits = np.append(self._limits, limits)
        self._is_cut = np.append(self._is_cut, np.full(len(limits), is_cut))
        self._is_soft = np.append(self._is_soft, np.full(len(limits), is_soft))
