"""`minimize` with other plans: a control replaces kinds of round, or has none."""

from qhdopt import Problem
from qhdopt.search import Request, answer
from qhdopt.search._plans import PLANS

KINDS = {kind.__name__: kind for plan in PLANS for kind in plan.rounds}


def replacing(wait=None, **changes):
    """Return a `minimize` with each named kind of round replaced, or None for none.

    `wait` replaces the plans' rules for stopping.
    """

    def changed(plan):
        rounds = {changes.get(k.__name__, k): w for k, w in plan.rounds.items()}
        rounds.pop(None, None)
        return plan._replace(rounds=rounds, wait=wait or plan.wait)

    def minimize(problem, bounds=None, n_threads=1, **keywords):
        problem = problem if bounds is None else Problem(problem, bounds)
        plans, options = list(map(changed, PLANS)), {"n_threads": n_threads}
        return answer(Request(problem, plans=plans, options=options, **keywords))

    if unknown := changes.keys() - KINDS.keys():
        raise ValueError(f"No plan has {', '.join(unknown)}.")
    return minimize


def without(*names):
    return replacing(**dict.fromkeys(names))
