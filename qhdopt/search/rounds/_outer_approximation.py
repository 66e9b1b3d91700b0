"""Integers of a nonlinear model, by outer approximation.

HiGHS chooses the integers, in the linear model of `Cuts`. Ipopt then solves for the
rest, and the tangents there become new cuts. For a convex model this ends at the
optimum (Duran and Grossmann, 1986). For any other, cuts may hide better points, so a
*chain* of such steps is soon begun afresh. Where HiGHS cannot finish, most steps hold
some of the integers at their values in the best point.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qhdopt._validation import Flags, FloatArray
from qhdopt.evaluation import Ends
from qhdopt.refinement import Stop, descend_with_ipopt
from qhdopt.search.rounds._base import Round
from qhdopt.search.rounds._cuts import Cuts, Pieces
from qhdopt.search.rounds._model_starts import random_start

_N_CHECKS, _GROWTH = 100, 1.5
_PATIENCE = 2  # steps that promise no gain, after which a chain ends
_MOST_STEPS, _N_RELAXATIONS = 100, 4
_OUTLINE = 0.1, 0.5  # of the way to the lowest and the highest corner
_SURCHARGE = 7  # times its work once a cut has proved wrong, so that it runs less
_LOCAL = 12  # all steps but one in so many stay near the best point
_WIDEST_GAP, _NARROWEST_GAP = 0.05, 2e-5  # to which HiGHS solves, relative to f
_LARGE_GAIN = 0.02  # likewise relative
# HiGHS is to find good points soon. What it does for a proof is mostly wasted here.
_HASTY: dict[str, Any] = {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


@dataclass
class _Chain:
    """The cuts of one chain, and how its steps have gone."""

    cuts: Cuts
    number: int = 0
    n_checks: float = _N_CHECKS
    gap: float = _WIDEST_GAP
    best: float = np.inf
    tried: set[bytes] = field(default_factory=set)
    n_steps: int = 0
    best_step: int = 0
    n_idle: int = 0
    is_elastic: bool = False
    held_share: float = 0.0  # of the integers, once HiGHS has failed to finish
    latest: FloatArray | None = None  # its last choice
    promising: FloatArray | None = None  # a box to try again
    promised_against: float = np.inf  # the best f at that time

    @property
    def is_forgiving(self) -> bool:
        return self.number % 2 == 0

    @property
    def is_over(self) -> bool:
        # Wrong cuts promise gains for ever. So such a chain ends after 2, 4, 2, 8, ...
        # steps without one, which spends as much on short chains as on long ones.
        count = self.number + 1
        allowed = 2 * (count & -count) + 2 * (self.best == np.inf)
        is_stale = not self.cuts.is_convex and self.n_steps - self.best_step >= allowed
        return is_stale or self.n_idle >= _PATIENCE or self.n_steps >= _MOST_STEPS


class OuterApproximation(Round):
    """One step of a chain."""

    name = "outer approximation"

    def run(self) -> None:
        notes = self._context.notes  # they outlast a move of the working box
        chain, work = notes.get("chain"), self._context.evaluator.work
        if not chain or chain.is_over:
            notes["pieces"] = notes.get("pieces") or Pieces(self._view)
            fresh = _Chain(Cuts(self._view, notes["pieces"]))
            if chain:
                fresh.number, fresh.n_checks = chain.number + 1, chain.n_checks
            notes["chain"] = chain = fresh
            self._begin(chain)
        chain.n_steps += 1
        if chain.held_share and chain.latest is not None and chain.n_steps % _LOCAL:
            choice = self._choose_nearby(chain, chain.latest)
        else:
            choice = self._choose(chain)
        if choice is not None:
            self._try(chain, choice)
        if not chain.cuts.is_convex:
            self.spent += _SURCHARGE * (self._context.evaluator.work - work)

    def _begin(self, chain: _Chain) -> None:
        """Cut where the integers may be fractions, at the best point, or beside it."""
        context, view, best = self._context, self._view, self._context.evaluator.best
        start, is_held = random_start(context, view, chain.number), view.integer_flags
        kind = chain.number % 3 if best.x is not None and best.is_feasible else 0
        origin = best.x if kind and best.x is not None else start
        stop = self._solve(origin, is_held & (kind > 0))
        if kind == 2:
            shares = self._rng.random(len(start)) * self._rng.random()
            stop = stop._replace(x=stop.x + shares * (start - stop.x))
        chain.cuts.add_at(view, stop.x, stop.multipliers)
        if kind:
            self._exclude(chain, origin)
        if chain.is_forgiving:
            self._cut_far_away(chain, stop.x)
        for _ in range(_N_RELAXATIONS if chain.number == 0 else 0):
            model, _ = chain.cuts.model(view, True)
            if (x := model.solve(view.box, _N_CHECKS, is_relaxed=True).x) is not None:
                chain.cuts.add_at(view, x[: view.n_variables])

    def _cut_far_away(self, chain: _Chain, x: FloatArray) -> None:
        """Outline convex pieces, and move the tangents of concave ones to secants."""
        view, corners = self._view, self._view.box.T
        if chain.number:
            points = view.to_user(self._rng.random((2, view.n_free)))
        else:
            points = np.vstack([x + share * (corners - x) for share in _OUTLINE])
        for point in points:
            chain.cuts.add_at(view, point)
        for corner in corners:
            chain.cuts.check_at(corner)

    def _choose(self, chain: _Chain) -> FloatArray | None:
        """Return the solution of the linear model, or end the chain."""
        view = self._view
        model, is_soft = chain.cuts.model(view, chain.is_forgiving)
        for box in view.evaluator.working_box.limits, view.box:
            verdict, x, _ = model.solve(
                box,
                int(chain.n_checks),
                is_elastic=is_soft & chain.is_elastic,
                mip_rel_gap=chain.gap,
                **_HASTY,
            )
            if verdict not in ("unbounded", "no optimum"):
                break
        if verdict == "unfinished":
            chain.n_checks *= _GROWTH ** (1 if x is None else 0.5)
            chain.held_share = chain.held_share or 0.5
        elif x is None:
            chain.n_idle, chain.is_elastic = _PATIENCE * chain.is_elastic, True
        if x is None:
            return None
        value = chain.cuts.value(x)
        promise = (chain.best - value) / max(abs(value), 1e-9)
        is_closed = verdict == "optimal" and chain.gap <= _NARROWEST_GAP
        chain.n_idle += promise <= 0 and (is_closed or not chain.cuts.is_convex)
        chain.gap = float(np.clip(promise / 4, _NARROWEST_GAP, chain.gap))
        return x[: view.n_variables]

    def _choose_nearby(self, chain: _Chain, latest: FloatArray) -> FloatArray | None:
        """Hold some integers, as many as let HiGHS just finish, and choose the rest."""
        view, cuts, value = self._view, chain.cuts, self._context.evaluator.best_value
        # If a box promised much and gave nothing, it only lacked cuts.
        box, chain.promising = chain.promising, None
        if box is None or value < chain.promised_against:
            box = self._neighbourhood(chain, latest)
        cutoff = value if cuts.is_convex else np.inf
        model, _ = cuts.model(view, True)
        verdict, x, _ = model.solve(
            box,
            _N_CHECKS,
            cutoff=cutoff - cuts.offset,
            mip_rel_gap=_NARROWEST_GAP,
            **_HASTY,
        )
        chain.held_share += 0.08 if verdict == "unfinished" else -0.03
        chain.held_share = min(max(chain.held_share, 0.05), 0.9)
        if x is None or (cuts.is_convex and cuts.value(x) >= chain.best):
            return None
        if cutoff < np.inf and cutoff - cuts.value(x) > _LARGE_GAIN * abs(cutoff):
            chain.promising, chain.promised_against = box, value
        return x[: view.n_variables]

    def _neighbourhood(self, chain: _Chain, latest: FloatArray) -> FloatArray:
        """Return a box that holds some integers of the best point, or of `latest`."""
        view, rng, evaluator = self._view, self._rng, self._context.evaluator
        best = evaluator.result().x if evaluator.best.is_feasible else latest
        box, integers = evaluator.working_box.limits.copy(), view.free[view.is_integer]
        if rng.random() < 0.5:  # a zero is often implied, as in an assignment
            integers = integers[best[integers] != box[integers, 0]]
            order = rng.permutation(integers)
        else:
            order = integers[chain.cuts.closeness(rng)[integers].argsort()]
        held = order[: round(chain.held_share * len(order))]
        box[held] = best[held, None]
        return box

    def _try(self, chain: _Chain, choice: FloatArray) -> None:
        context, view, chain.latest = self._context, self._view, choice
        # A concave f has its minima at vertices, from which Ipopt may drift away.
        context.evaluator.values(choice[None], is_paid=True)
        if self._exclude(chain, choice):
            stop = self._solve(choice, view.integer_flags)
            points = stop.x[None]
            values = context.evaluator.values(points, is_paid=True)
            context.archive.add(Ends(points, values, np.array([stop.has_converged])))
            if view.judge(points).feasible[0] and values[0] < chain.best:
                chain.best, chain.best_step, chain.n_idle = values[0], chain.n_steps, 0
            chain.cuts.add_at(view, stop.x, stop.multipliers)
        elif not chain.held_share:
            chain.n_idle += 1
        chain.cuts.add_at(view, choice)

    def _solve(self, start: FloatArray, is_held: Flags) -> Stop:
        self._context.evaluator.check_limits()
        return descend_with_ipopt(self._view, start, is_held)

    def _exclude(self, chain: _Chain, x: FloatArray) -> bool:
        """Rule out a choice of integers, if a row can; return whether it is new."""
        is_integer = self._view.integer_flags
        if (key := x[is_integer].tobytes()) in chain.tried:
            return False
        chain.tried.add(key)
        low, high = self._context.evaluator.working_box.limits.T
        signs = is_integer * ((x == high) * 1.0 - (x == low))
        if signs[is_integer].all():
            chain.cuts.exclude(x, signs)
        return True
