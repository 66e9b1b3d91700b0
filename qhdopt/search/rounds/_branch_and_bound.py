"""Starts from HiGHS, for constraints that moves of one or two integers cannot meet.

Holding one factor of every product fixed makes all constraints linear. HiGHS then
solves for the other variables, with f replaced by its tangent. The idea is that of
SCIP's heuristic "undercover". For a linear model it is plain branch and bound.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from qhdopt._matrices import count_nonzeros, scaled
from qhdopt._validation import Flags, FloatArray
from qhdopt.refinement import Approach
from qhdopt.search.rounds._hops import hop
from qhdopt.search.rounds._proposals import Proposals

_FEWEST_NODES, _MOST_DOUBLINGS = 200, 20
_MOST_SECONDS = 10.0  # for each doubling, since HiGHS does not heed Ctrl-C
_MOST_NONZEROS = 10**6
_SLACK_COST = 1e4  # beside costs of at most 1
# HiGHS has absolute tolerances, and drops small coefficients.
_SMALLEST_COST, _LARGEST_COST, _SMALLEST_COEFFICIENT = 1e-3, 1e9, 1e-9
_SAME_VALUE = 1e-7  # of the terms of f
_WORK_PER_CALL, _WORK_PER_NONZERO, _NODES_PER_ROOT = 1e7, 3e4, 100
_OPTIMAL, _INFEASIBLE = 0, 2


class BranchAndBound(Proposals):
    """HiGHS on the linear model around one of the best minima."""

    name = "HiGHS"
    _optimum: FloatArray | None = None  # of a linear model, once HiGHS has proved it
    _is_spent = False  # whether it has solved such a model, or shown it infeasible

    def can_run(self) -> bool:
        polynomials = self._view.program.rows.polynomials
        if not (
            self._context.archive.minima
            and not self._is_spent
            and 0 < count_nonzeros(polynomials.matrix) < _MOST_NONZEROS
        ):
            return False
        if self._context.evaluator.best_value == np.inf:
            return self._view.has_integers or not polynomials.is_linear
        # A tangent to a curved f would lead to far corners, which are rarely better.
        return self._view.has_integers and not count_nonzeros(self._view.program.Q)

    def proves_best(self) -> bool:
        # Its optimum may owe its value to a tolerance that is looser than ours.
        best, b = self._context.evaluator.best, self._view.program.b
        if self._optimum is None or best.x is None or not best.is_feasible:
            return False
        margin = _SAME_VALUE * abs(b) @ abs(self._optimum)
        return bool(b @ (best.x - self._optimum) <= margin)

    def approach(self) -> Approach:
        return Approach(penalty=1e4)

    def propose(self) -> FloatArray:
        context, view, program = self._context, self._view, self._view.program
        Q, b, rows = program.Q, program.b, program.rows
        is_exact = rows.polynomials.is_linear
        x = context.archive.minima[0].x if is_exact else self._anchor()
        bounds = np.where(self._cover()[:, None], x[:, None], view.box)
        tangent = Q @ x + b
        costs = tangent / (abs(tangent).max() or 1.0)
        smallest = abs(costs).min(where=costs != 0, initial=1.0)
        if is_exact:  # or a huge cost would hide the others
            costs *= np.clip(_SMALLEST_COST / smallest, 1, _LARGEST_COST)
        integrality = np.zeros(len(x))
        integrality[view.free] = view.is_integer
        linear = self._linear_rows(x)
        if not is_exact and context.evaluator.best_value == np.inf:
            # The fixed factors may leave nothing feasible, so add slack variables.
            m = len(rows.lower)
            linear.A = sparse.hstack(
                [linear.A, sparse.eye_array(m), -sparse.eye_array(m)], "csr"
            )
            costs = np.append(costs, [_SLACK_COST] * 2 * m)
            integrality = np.pad(integrality, (0, 2 * m))
            bounds = np.vstack([bounds, [(0, np.inf)] * 2 * m])

        # The same model again needs more nodes. A new one does not.
        n_doublings = min(2 * self.n_runs * is_exact, _MOST_DOUBLINGS)
        seconds = min(view.budget.seconds_left, _MOST_SECONDS * (1 + n_doublings))
        options = {"node_limit": _FEWEST_NODES << n_doublings, "mip_rel_gap": 0.0}
        options["time_limit"] = max(seconds, 1e-3)
        result = milp(
            costs,
            integrality=integrality,
            bounds=Bounds(*bounds.T),
            constraints=linear,
            options=options,
        )
        if is_exact and result.status in (_OPTIMAL, _INFEASIBLE):
            self._is_spent = True
        if result.x is not None:
            x = view.from_axes(view.clip_to_axes(result.x))
        if is_exact and result.status == _OPTIMAL and not count_nonzeros(Q):
            sees_costs = smallest * _LARGEST_COST >= _SMALLEST_COST
            if sees_costs and abs(linear.A.data).min() > _SMALLEST_COEFFICIENT:
                self._optimum = x
        n_roots = 1 + (result.get("mip_node_count") or 0) / _NODES_PER_ROOT
        view.budget.work += n_roots * (
            _WORK_PER_CALL + _WORK_PER_NONZERO * linear.A.nnz
        )
        return x[None]

    def _anchor(self) -> FloatArray:
        """Return a good minimum, and every other time a hop from one."""
        elite, rng = self._context.archive.leaders(), self._rng
        if self.n_runs % 2:
            return hop(self._view, elite, rng)[0]
        return elite[int(len(elite) * rng.random() ** 2)]

    def _cover(self) -> Flags:
        """Choose at random some variables that include a factor of every product."""
        pairs, d = self._view.program.rows.polynomials.pairs, self._view.n_variables
        is_fixed = np.ones(d, bool)
        is_fixed[self._view.free] = False
        graph = sparse.csr_array(
            (np.ones(pairs.size), (pairs.ravel(), pairs[::-1].ravel())), shape=(d, d)
        )
        is_fixed |= graph.diagonal() > 0
        # Leaving a variable free fixes its partners. Going on from those partners keeps
        # each family of products on one side.
        order = self._context.rng.permutation(np.unique(pairs)).tolist()
        is_decided = is_fixed.copy()
        while order:
            if not is_decided[k := order.pop()]:
                partners = graph.indices[graph.indptr[k] : graph.indptr[k + 1]]
                new = partners[~is_decided[partners]]
                is_fixed[new] = is_decided[new] = is_decided[k] = True
                order += graph[new].indices.tolist()
        return is_fixed

    def _linear_rows(self, x: FloatArray) -> LinearConstraint:
        """Linearise the constraints at `x`, each with a largest coefficient of 1."""
        rows = self._view.program.rows
        jacobian = sparse.csr_array(rows.polynomials.jacobian(x))
        constants = rows.polynomials.values(x[None])[0] - jacobian @ x
        sizes = abs(jacobian).max(axis=1).toarray().ravel()
        factors = 1 / np.where(sizes > 0, sizes, 1.0)
        lower, upper = factors * (np.array([rows.lower, rows.upper]) - constants)
        return LinearConstraint(scaled(jacobian, factors), lower, upper)
