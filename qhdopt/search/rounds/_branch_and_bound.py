"""Starts from HiGHS, for constraints that moves of one or two integers cannot meet.

Holding one factor of every product fixed makes the polynomial rows linear. HiGHS then
solves for the other variables, with f replaced by its tangent. The idea is that of
SCIP's heuristic "undercover". For a linear model it is plain branch and bound.
"""

import numpy as np
from scipy import sparse

from qhdopt._highs import Solution
from qhdopt._matrices import count_nonzeros
from qhdopt._validation import Flags, FloatArray
from qhdopt.evaluation import Ends
from qhdopt.problems.constraints import ConstraintRows, Polynomials, propagate
from qhdopt.refinement import Approach
from qhdopt.search._context import Context
from qhdopt.search.rounds._hops import hop
from qhdopt.search.rounds._linear_models import LinearModel
from qhdopt.search.rounds._proposals import Proposals
from qhdopt.structure import tighten_big_m

# A run that does not finish starts again, so its limit must grow fast.
_FEWEST_CHECKS, _GROWTH = 500, 6
_MOST_NONZEROS = 10**6
_SAME_VALUE = 1e-7  # of the terms of f


class BranchAndBound(Proposals):
    """HiGHS on the linear model around one of the best minima.

    Its proof of an optimum ends the search, once a point that meets our own rows is as
    low. HiGHS's tolerances are not ours, so the proof alone will not do.
    """

    name = "HiGHS"
    _most_owed_checks = _FEWEST_CHECKS

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        view, feasibility = self._view, context.evaluator.feasibility
        self._rows = feasibility.rows if feasibility else None
        self._has_linear_f = view.is_quadratic and not count_nonzeros(view.program.Q)
        self._n_checks = _FEWEST_CHECKS
        # A linear model is solved in the working box, and then beyond its walls.
        working = context.evaluator.working_box
        self._boxes = [working.box, working.limits][: 1 + working.has_walls]
        self._optimum: FloatArray | None = None  # in the last of those
        self._is_strict = False  # once an optimum has proved to rest on a tolerance

    def can_run(self) -> bool:
        view, context = self._view, self._context
        if not (self._rows and self._boxes and context.archive.minima):
            return False
        polynomials = self._rows.polynomials
        if not 0 < polynomials.matrix.nnz < _MOST_NONZEROS:
            return False
        if context.evaluator.best_value == np.inf:
            return True
        # A tangent to a curved f would lead to far corners, which are rarely better.
        if view.is_quadratic:
            return self._has_linear_f and (view.has_integers or polynomials.is_linear)
        return view.has_integers and polynomials.is_linear

    def is_urgent(self) -> bool:
        return not self.n_runs and self._context.evaluator.best_value == np.inf

    def is_owed(self) -> bool:
        is_short = self._n_checks <= self._most_owed_checks
        return self.can_run() and self._is_exact and is_short

    def proves_best(self) -> bool:
        return not self._boxes and self._is_matched()

    def approach(self) -> Approach:
        return Approach(penalty=1e4)

    def run(self) -> None:
        self._optimum, n_boxes = None, len(self._boxes)
        box = self._boxes[0]
        super().run()
        is_finished = len(self._boxes) < n_boxes and self._optimum is not None
        if is_finished and not (self._is_strict or self._is_matched()):
            self._is_strict = True
            self._boxes.insert(0, box)

    def propose(self) -> FloatArray:
        assert self._rows is not None
        context, view = self._context, self._view
        is_linear = self._rows.polynomials.is_linear
        x = context.archive.minima[0].x if self._is_exact else self._anchor()
        box = self._better_part(self._boxes[0]) if self._is_exact else view.box
        rows, _ = tighten_big_m(self._rows, box, view.source.integrality)
        if not is_linear:
            box = np.where(self._cover()[:, None], x[:, None], box)
        (verdict, found, _), is_trusted = self._solve(rows, box, x)
        if verdict == "unfinished":
            self._n_checks *= _GROWTH if is_linear else 1  # the same model again
        elif self._is_exact or (is_linear and verdict == "infeasible"):
            self._boxes.pop(0)
            self._optimum = found if verdict == "optimal" and is_trusted else None
        if found is None:
            return np.empty((0, len(x)))
        if self._is_exact and (found.clip(*view.box.T) != found).any():
            values = context.evaluator.values(found[None])  # the walls may follow it
            context.archive.add(Ends(found[None], values, np.zeros(1, bool)))
        start = found.clip(*view.box.T)[None]
        return start[context.evaluator.values(start) < np.inf]

    @property
    def _is_exact(self) -> bool:
        """Whether HiGHS sees the problem as it is."""
        return bool(
            self._has_linear_f and self._rows and self._rows.polynomials.is_linear
        )

    def _is_matched(self) -> bool:
        """Tell whether a point that meets our own rows is as low as HiGHS's optimum."""
        best = self._context.evaluator.best
        if self._optimum is None or best.x is None or not best.is_feasible:
            return False
        b = self._view.program.b
        margin = _SAME_VALUE * abs(b) @ abs(self._optimum)
        return bool(b @ (best.x - self._optimum) <= margin)

    def _better_part(self, box: FloatArray) -> FloatArray:
        """Narrow a box to where a linear f can be as low as it is at the best point."""
        best, b = self._context.evaluator.best, self._view.program.b
        if best.x is None or not (best.is_feasible and self._view.has_integers):
            return box
        level, part = b @ best.x + _SAME_VALUE * abs(b) @ abs(best.x), box.copy()
        propagate(
            part, Polynomials.from_terms(b[None]), np.array([-np.inf]), level[None]
        )
        outwards = np.column_stack([np.floor(part[:, 0]), np.ceil(part[:, 1])])
        return np.where(self._view.integer_flags[:, None], outwards, part)

    def _solve(
        self, rows: ConstraintRows, box: FloatArray, x: FloatArray
    ) -> tuple[Solution, bool]:
        """Solve the model that is linear at x, and tell whether HiGHS saw all of it."""
        evaluator, polynomials = self._context.evaluator, rows.polynomials
        best, form = evaluator.best, evaluator.structure.quadratic
        jacobian = polynomials.jacobian(x)
        limits = np.array([rows.lower, rows.upper])[:, : polynomials.n_rows]
        if not polynomials.is_linear:
            limits -= polynomials.values(x[None])[0] - jacobian @ x
        tangent, is_exact = evaluator.gradients(x[None])[0], self._is_exact
        model = LinearModel(self._view, tangent, jacobian, limits, is_exact)
        solution = model.solve(
            box,
            self._n_checks,
            start=best.x if is_exact and best.is_feasible else None,
            target=evaluator.target - form.offset if is_exact and form else -np.inf,
            # The fixed factors may leave nothing feasible.
            is_elastic=not (polynomials.is_linear or best.is_feasible),
            mip_feasibility_tolerance=1e-9 if self._is_strict else 1e-6,
        )
        return solution, model.is_trusted

    def _anchor(self) -> FloatArray:
        """Return a good minimum, and every other time a hop from one."""
        elite, rng = self._context.archive.leaders(), self._rng
        if self.n_runs % 2:
            return hop(self._view, elite, rng)[0]
        return elite[int(len(elite) * rng.random() ** 2)].clip(*self._view.box.T)

    def _cover(self) -> Flags:
        """Choose at random some variables that include a factor of every product."""
        assert self._rows is not None
        pairs, d = self._rows.polynomials.pairs, self._view.n_variables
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


class PatientBranchAndBound(BranchAndBound):
    """The same, for a plan in which no other round could solve a hard linear model."""

    _most_owed_checks = _FEWEST_CHECKS * _GROWTH**3
