"""Each kind of round by itself, taken from the plan that its problem really gets."""

import re
from pathlib import Path

import numpy as np
import pytest
from nl_files import BEST_PROFIT, as_problem, plants, ripples
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen
from spin_graphs import planted_lattice
from strategies import rate

from qhdopt import Problem, QuadraticProblem
from qhdopt.dynamics import anneal_free
from qhdopt.evaluation import Budget, Evaluator, ResidualEvaluator, View
from qhdopt.problems import SumOfSquares
from qhdopt.search import Request, answer
from qhdopt.search._plans import PLANS
from qhdopt.search.rounds._base import Round
from qhdopt.search.rounds._spin_rounds import Annealed

KINDS = {kind.__name__: kind for plan in PLANS for kind in plan.rounds}
SHIFT = np.linspace(-2, 3, 12)


def search(problem, names, seed, n_rounds, **stand_ins):
    """Run only the named kinds, until the minimum or for so many rounds."""
    budget = 1000 if "Surrogate" in names else None
    evaluator = (ResidualEvaluator if "Fit" in names else Evaluator)(
        problem, Budget(budget)
    )
    view = View(evaluator, evaluator.working_box.box)
    plan = next(plan for plan in PLANS if plan.suits(view))
    kept = {stand_ins.get(n, KINDS[n]): plan.rounds[KINDS[n]] for n in names.split()}
    request = Request(problem, random_state=seed, patience=None, max_rounds=n_rounds)
    request.max_evaluations = budget
    request.plans, request.target = [plan._replace(rounds=kept)], problem.minimum + 1e-5
    return answer(request)


def rastrigin(d):
    def f(x):
        z = x - SHIFT[:d]
        return np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z))

    return Problem(f, [(-5.12, 5.12)] * d, minimum=0)


def kinks():
    return Problem(lambda x: abs(x - 0.3).max(), [(-5, 5)] * 5, minimum=0)


def rotated_ripples():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]

    def ackley(x):
        z = rotation @ (x - 7)
        ripples = np.e - np.exp(np.cos(2 * np.pi * z).mean())
        return 20 - 20 * np.exp(-0.2 * np.sqrt((z**2).mean())) + ripples

    return Problem(ackley, [(-30, 30)] * 4, minimum=0)


def hidden_bowl():
    return Problem(
        lambda x: ((x - 0.05) ** 2).sum() if x.sum() <= 1 else 1e10,
        [(0, 1)] * 9,
        minimum=0,
    )


def valley():
    return Problem(rosen, [(-2, 2)] * 3, minimum=0)


def small_basin():
    """Return a cone, where f is near enough to 0 in a thousandth of the box."""
    return Problem(
        lambda x: 1e-5 * np.hypot(*(x - 0.8)) / 0.018, [(0, 1)] * 2, minimum=0
    )


def tone():
    t = np.linspace(0, 4, 60)
    cost = SumOfSquares(lambda p: p[0] * np.sin(p[1] * t) - np.sin(17 * t), None)
    return Problem(cost, [(0, 5), (0, 25)], minimum=0)


def bowl_on_a_circle():
    row = NonlinearConstraint(lambda x: x @ x, 1, 1)
    return Problem(
        lambda x: ((x - [3, 4]) ** 2).sum(), [(-2, 2)] * 2, constraints=row, minimum=16
    )


def choose_three():
    costs, row = np.arange(14.0)[::-1], LinearConstraint(np.ones(14), 3, 3)
    options = {"constraints": row, "integrality": True, "minimum": 3}
    return Problem(lambda x: costs @ x, [(0, 1)] * 14, **options)


def random_table():
    table = np.random.default_rng(0).random((8, 8, 8))
    options = {"integrality": True, "minimum": table.min()}
    return Problem(lambda x: table[*x.astype(int)], [(0, 7)] * 3, **options)


def tilted_corners(**options):
    """Return a concave QP that has a minimum at every corner, and the lowest at 1."""
    Q, b = -2 * np.eye(30), np.full(30, -0.5)
    return QuadraticProblem(Q, b, (-1, 1), minimum=-45, **options)


def with_a_row():
    return tilted_corners(
        constraints=LinearConstraint(np.ones(30) - 2 * np.eye(30)[0], ub=29)
    )


def integers_on_equalities():
    rng = np.random.default_rng(0)
    A, hidden, b = rng.integers(-20, 21, (6, 10)), rng.integers(-4, 5, 10), np.ones(10)
    rows = LinearConstraint(A, A @ hidden, A @ hidden)
    options = {"constraints": rows, "integrality": True, "minimum": b @ hidden}
    return QuadraticProblem(np.zeros((10, 10)), b, (-4, 4), **options)


def lattice(side):
    problem, problem.minimum = planted_lattice(side, seed=0)
    return problem


class AtLowestCorner(KINDS["ProgramTrajectories"]):
    """One poor start, for other rounds to improve on."""

    def propose(self):
        return self._view.box[None, :, 0]


def random_spins(couplings, n_steps, rng, heat):
    return rng.choice(np.int8([-1, 1]), (32, couplings.shape[0]))


class RandomSpins(KINDS["Anneals"]):
    """Poor shots, for other rounds to improve on."""

    anneals = random_spins, random_spins

    def _fit_estimator(self):
        pass


class RandomSpinsOfALongRun(RandomSpins):
    def run(self):
        shots = random_spins(self._solver.couplings, 0, self._rng, 1)
        lowest = self._descend(shots).values.min()
        self._context.notes["annealed"] = Annealed(
            shots, lowest, 2000, anneal_free, False
        )


class OnePoint(Round):
    name = "one point"

    def run(self):
        self._view.values(self._rng.random((1, self._view.n_free)))


POOR_START = {"ProgramTrajectories": AtLowestCorner}
POOR_SHOTS = {"Anneals": RandomSpins}
# For each kind: its problem, the rounds allowed, and any kinds that it works with.
CASES = {
    "Descents": (valley, 1, "", {}),
    "SurrogateDescents": (valley, 8, "", {}),
    "SurrogateEvolutions": (valley, 7, "", {}),
    "SurrogateDraws": (small_basin, 30, "", {}),
    "FitStarts": (tone, 30, "", {}),
    "FitSweeps": (tone, 3, "FitStarts", {"FitStarts": OnePoint}),
    "Grids": (lambda: rastrigin(2), 1, "", {}),
    "MeanFields": (lambda: rastrigin(12), 4, "", {}),
    "NarrowEvolutions": (kinks, 30, "", {}),
    "WideEvolutions": (rotated_ripples, 40, "", {}),
    "RandomPoints": (hidden_bowl, 20, "Descents", {}),
    "ConstrainedWaves": (bowl_on_a_circle, 2, "Descents", {"Descents": OnePoint}),
    "Deepenings": (choose_three, 1, "Descents", {}),
    "BestFirst": (random_table, 8, "", {}),
    "FirstTries": (
        lambda: QuadraticProblem(-np.eye(2), [0.4, 0.6], minimum=-0.1),
        1,
        "BoxTrajectories",
        {"BoxTrajectories": OnePoint},
    ),
    "BoxTrajectories": (tilted_corners, 1, "", {}),
    "ProgramTrajectories": (with_a_row, 1, "", {}),
    "Hops": (with_a_row, 40, "ProgramTrajectories", POOR_START),
    "BranchAndBound": (integers_on_equalities, 6, "ProgramTrajectories", {}),
    "ModelStarts": (lambda: as_problem(ripples(), -1.1), 30, "", {}),
    "ModelTrajectories": (lambda: as_problem(ripples(), -1.1), 3, "", {}),
    "OuterApproximation": (lambda: as_problem(plants(), -BEST_PROFIT), 6, "", {}),
    "Anneals": (lambda: lattice(10), 3, "", {}),
    "JoinedShots": (lambda: lattice(20), 6, "Anneals", POOR_SHOTS),
    "JoinedMinima": (lambda: lattice(20), 8, "Anneals", POOR_SHOTS),
    "Reheats": (lambda: lattice(20), 1, "Anneals", {"Anneals": RandomSpinsOfALongRun}),
    "SpinHops": (lambda: lattice(20), 8, "Anneals", POOR_SHOTS),
}


def test_every_kind_has_a_case():
    assert CASES.keys() == KINDS.keys()


@pytest.mark.parametrize("name", CASES)
def test_a_kind_solves_what_its_partners_alone_do_not(name):
    make_problem, n_rounds, partners, stand_ins = CASES[name]
    problem = make_problem()

    def share_solved(names):
        return rate(
            lambda seed: (
                search(problem, names, seed, n_rounds, **stand_ins).status == 0
            ),
            n_seeds=6,
        )

    assert share_solved(f"{partners} {name}") >= 4 / 6
    assert not partners or share_solved(partners) <= 2 / 6


@pytest.mark.parametrize(("name", "d"), [("Grids", 2), ("MeanFields", 12)])
def test_a_wave_round_uses_measurements_that_are_far_better_than_uniform(name, d):
    class Watched(KINDS[name]):
        def _measure(self, qhd):
            shots.append(super()._measure(qhd))
            return shots[-1]

    problem, shots = rastrigin(d), []
    for seed in range(5):
        search(problem, name, seed, n_rounds=1, **{name: Watched})
    uniform = np.random.default_rng(0).uniform(-5.12, 5.12, (1000, d))
    lowest_tenth = np.quantile(problem(uniform), 0.1)
    assert (problem(np.vstack(shots)) < lowest_tenth).mean() > 0.2


def test_the_manuals_new_kind_of_round_takes_part():
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text("utf-8")
    exec(re.search(r"```{code-block} python\n(.*?)```", page, re.S)[1], names := {})

    def valleys(x):  # the lower is the mirror image of the one that x0 is in
        return (x @ x - 1) ** 2 + 1e3 * (x[0] - x[1]) ** 2 + x[0] / 10

    plan = PLANS[-1]._replace(rounds={names["Mirrors"]: 1})
    problem = Problem(valleys, [(-2, 2)] * 2)
    result = answer(Request(problem, x0=np.array([0.7, 0.7]), patience=2, plans=[plan]))
    assert (result.method, len(result.minima)) == ("mirror images", 2)
    assert result.x.max() < 0
