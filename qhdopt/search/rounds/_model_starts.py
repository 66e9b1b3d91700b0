"""Starts for Ipopt on a nonlinear model: random ones, and shots of QHD."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View
from qhdopt.optimizers import SemiclassicalQHD
from qhdopt.refinement import descend_with_ipopt
from qhdopt.search._context import Context
from qhdopt.search.rounds._base import Round
from qhdopt.search.rounds._hops import hop

_DECADES = 4  # by which a start may be nearer to zero than the box suggests
_JITTER = 1e-3
_MOST_ROUNDINGS, _WHOLE, _LUCK = 10, 1e-4, 0.2  # in a dive
_N_SHOTS, _N_STEPS, _N_DESCENTS = 16, 40, 4
_WORK_PER_STEP, _WORK_PER_NUMBER = 2e6, 200
_MOST_VARIABLES = 2000  # beyond, the trajectories cost more than Ipopt does


def random_start(context: Context, view: View, turn: int) -> FloatArray:
    """Return the point nearest to zero, and then in turn points of several kinds."""
    # From an axis of symmetry, Ipopt would stay on it, and could end at a saddle.
    jitter = _JITTER * np.ptp(view.box, axis=1).clip(max=1) * ~view.integer_flags
    start = _start_of_turn(context, view, turn)
    return (start + jitter * context.rng.normal(size=len(start))).clip(*view.box.T)


def _start_of_turn(context: Context, view: View, turn: int) -> FloatArray:
    rng, zero = context.rng, np.zeros(view.n_variables).clip(*view.box.T)
    uniform = view.to_user(rng.random(view.n_free))
    if turn == 0:
        return zero
    if turn % 4 == 1:
        return uniform
    if turn % 4 == 0 and context.archive.minima:
        return hop(view, context.archive.leaders().clip(*view.box.T), rng)[0]
    # A wide range rarely says where a variable lies in it.
    sizes = np.log10(abs(uniform - zero).clip(min=1e-9) * 10).clip(0, _DECADES)
    shares = rng.random(len(zero) if turn % 2 else 1)
    return zero + (uniform - zero) * 10 ** (-sizes * shares)


def _descend(context: Context, start: FloatArray) -> None:
    """Descend from inside the box, with any integers rounded and held."""
    context.evaluator.check_limits()
    view = context.view
    context.descend(view.to_user(view.from_user(start[None]).clip(0, 1)))


class ModelStarts(Round):
    """A descent from `random_start`.

    In most turns integers are first free, and then rounded: all at once, and in a dive.
    """

    name = "Ipopt"

    def run(self) -> None:
        context, view = self._context, self._view
        turn = context.notes["starts"] = context.notes.get("starts", -1) + 1
        start = random_start(context, view, turn)
        if not view.has_integers or (turn and not turn % 4):
            _descend(context, start)
            return
        relaxed = descend_with_ipopt(view, start, view.integer_flags & False)
        _descend(context, relaxed.x)
        if relaxed.has_converged:
            end = self._dive(relaxed.x.copy())
            if (end.round() != relaxed.x.round())[view.integer_flags].any():
                _descend(context, end)

    def _dive(self, x: FloatArray) -> FloatArray:
        """Round the integers and hold them a few at a time, solving for the rest."""
        view, is_held = self._view, np.zeros(len(x), bool)
        for _ in range(_MOST_ROUNDINGS):
            is_fraction = view.integer_flags & (abs(x - x.round()) > _WHOLE)
            if not (fractions := np.flatnonzero(is_fraction)).size:
                break
            # Rounding up decides more than rounding down, as in an assignment.
            parts = x[fractions] % 1 + _LUCK * self._rng.random(len(fractions))
            chosen = fractions[(-parts).argsort()[: 1 + len(parts) // _MOST_ROUNDINGS]]
            is_held[chosen] = True
            for rounded in np.ceil(x[chosen]), np.floor(x[chosen]):
                x[chosen] = rounded
                if (stop := descend_with_ipopt(view, x, is_held)).has_converged:
                    break
            else:
                break
            x = stop.x
        return x


class ModelTrajectories(Round):
    """Descents from the best shots of a short run of SemiclassicalQHD."""

    name = "SemiclassicalQHD"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.spent = _N_STEPS * _WORK_PER_STEP  # an easy model is solved before it pays

    def can_run(self) -> bool:
        return self._view.n_free <= _MOST_VARIABLES

    def run(self) -> None:
        context, view = self._context, self._view
        qhd = context.fit(SemiclassicalQHD, view, n_shots=_N_SHOTS, n_steps=_N_STEPS)
        size = _N_SHOTS * (view.n_free + len(view.row_limits[0]))
        context.budget.work += _N_STEPS * (_WORK_PER_STEP + _WORK_PER_NUMBER * size)
        distances, values = view.standings(qhd.samples_)
        ranks = distances.argsort().argsort() + values.argsort().argsort()
        for shot in qhd.samples_[ranks.argsort(kind="stable")[:_N_DESCENTS]]:
            _descend(context, shot)
