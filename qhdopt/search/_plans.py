"""Which rounds search each kind of problem, with what shares, and for how long."""

from functools import partial

import numpy as np

from qhdopt.evaluation import View
from qhdopt.optimizers import quadratic_shots
from qhdopt.search._context import Context
from qhdopt.search._plan import FOLLOWS, Plan, Shares, Wait
from qhdopt.search.rounds._anneals import Anneals
from qhdopt.search.rounds._best_first import MOST_BEST_FIRST_VARIABLES, BestFirst
from qhdopt.search.rounds._box_trajectories import BoxTrajectories
from qhdopt.search.rounds._branch_and_bound import BranchAndBound
from qhdopt.search.rounds._constrained_waves import ConstrainedWaves
from qhdopt.search.rounds._deepenings import Deepenings
from qhdopt.search.rounds._descents import IDLE_CALLS_IN_ONE_BASIN, Descents
from qhdopt.search.rounds._evolutions import (
    NarrowEvolutions,
    SurrogateEvolutions,
    WideEvolutions,
)
from qhdopt.search.rounds._fits import FitStarts, FitSweeps
from qhdopt.search.rounds._grids import Grids
from qhdopt.search.rounds._hops import Hops
from qhdopt.search.rounds._joins import JoinedMinima, JoinedShots
from qhdopt.search.rounds._lines import MeanFields
from qhdopt.search.rounds._model_starts import ModelStarts, ModelTrajectories
from qhdopt.search.rounds._outer_approximation import OuterApproximation
from qhdopt.search.rounds._program_trajectories import ProgramTrajectories
from qhdopt.search.rounds._random_points import RandomPoints
from qhdopt.search.rounds._random_starts import FirstTries
from qhdopt.search.rounds._reheats import Reheats
from qhdopt.search.rounds._spin_hops import SpinHops
from qhdopt.search.rounds._surrogate_descents import SurrogateDescents
from qhdopt.search.rounds._surrogate_draws import SurrogateDraws


def _wait_on_spins(context: Context) -> Wait:
    return Wait(work=1e9, confirmations=5, all_work=2.5e9)


def _wait_on_box(context: Context) -> Wait:
    """Wait for eight shots to agree. That may miss a minimum that draws under 2%."""
    return Wait(hits=8, all_descents=quadratic_shots(context.view))


def _wait_on_program(context: Context) -> Wait:
    """Wait less while all descents agree, and longer for each choice of integers."""
    view, archive = context.view, context.archive
    descents, work = 192.0 if archive.n_hits == archive.n_starts else 1000.0, 2e8
    if view.has_integers:
        n_choices = 2 ** min(np.log2(1 + view.widths[view.is_integer]).sum(), 30)
        descents, work = min(1000 + n_choices, 12_000), 1e9
    if not context.evaluator.best.is_feasible:
        work *= 4
    # A large problem never stops improving, so all work is capped too.
    return Wait(descents=descents, work=work, all_work=2.5 * work)


def _wait_on_model(context: Context) -> Wait:
    """Wait as on a program, but for fewer descents, as each of Ipopt's is slow."""
    archive = context.archive
    descents, work = 12 if archive.n_hits == archive.n_starts else 100, 2e9
    if n_integers := int(context.view.is_integer.sum()):
        descents, work = (
            min(50 + 25 * n_integers, 300),
            min(1 + n_integers / 2, 5) * 1e9,
        )
    if not context.evaluator.best.is_feasible:
        work *= 2
    return Wait(descents=descents, work=work, all_work=5 * work)


def _wait_on_function(context: Context) -> Wait:
    """Wait for some calls a variable: few once enough descents have found one basin."""
    view, d = context.view, context.view.n_free
    # Constraints hide small basins.
    n_descents, calls = (40, 2000.0) if view.is_constrained else (8, 1000.0)
    if context.is_flat:
        calls = 3000  # only chance finds where f varies
    elif not context.has_other_minima:
        if context.archive.n_starts >= n_descents:
            calls = IDLE_CALLS_IN_ONE_BASIN
    elif view.is_lattice and d <= MOST_BEST_FIRST_VARIABLES:
        calls = max(1000, 50_000 / d)  # nothing leads from one minimum to a better one
    elif _has_gradient(view):  # which makes a longer search pay
        calls = 2000
    return Wait(calls=calls * d)


def _wait_on_fit(context: Context) -> Wait:
    archive = context.archive
    is_easy = archive.n_hits >= max(8, archive.n_starts / 2)
    return Wait(
        calls=(IDLE_CALLS_IN_ONE_BASIN if is_easy else 1500) * context.view.n_free
    )


def _has_gradient(view: View) -> bool:
    return view.evaluator.objective.gradients is not None


def _has_few_calls(view: View) -> bool:
    """Tell whether the budget is so small that surrogates are worth their time.

    How long f takes plays no part, so that a seed fixes the result.
    """
    most = min(1000 * view.n_free, 20_000) if view.n_free <= 30 else 0
    return view.budget.expected_calls <= most


def _has_few_batches(view: View) -> bool:
    """Tell whether the budget is too short for rounds that leave workers idle."""
    n_workers = view.evaluator.n_workers
    is_short = view.budget.expected_calls <= 100 * max(n_workers, view.n_free)
    return n_workers > 2 and is_short and _has_few_calls(view)


def _has_equality(view: View) -> bool:
    return bool(np.equal(*view.row_limits).any())


def _is_narrow(view: View) -> bool:
    """Tell whether unit steps can get from one solution of an equality to others."""
    return bool(view.is_lattice and view.widths.max() <= 30)


def _is_lattice_model(view: View) -> bool:
    return view.is_lattice and bool(view.evaluator.structure.tape)


_PLAIN: Shares = {
    RandomPoints: 0,
    Descents: 2,  # first, as one descent ends an easy problem
    MeanFields: 1,
    NarrowEvolutions: 1.5,
    WideEvolutions: 6,
    Grids: 1,
}
# These keep any number of workers busy.
_FEW_BATCHES: Shares = {
    RandomPoints: 0,
    SurrogateDescents: 1.5,
    SurrogateDraws: 0.1,
    SurrogateEvolutions: 5,
}
_FEW_CALLS: Shares = {
    RandomPoints: 0,
    SurrogateDescents: 1.5,
    SurrogateDraws: 0.02,
    Descents: 1.2,
    MeanFields: 1.3,
    SurrogateEvolutions: 5,
    NarrowEvolutions: 0.7,
}
_CONSTRAINED: Shares = {
    RandomPoints: 0,
    Descents: 6,
    ConstrainedWaves: 0,
    NarrowEvolutions: 1,
    WideEvolutions: 4,
    BranchAndBound: 1,
    Deepenings: FOLLOWS,
}
# Random points never satisfy an equality, so CMA-ES then gets few calls.
_ON_EQUALITY = _CONSTRAINED | {NarrowEvolutions: 0.1, WideEvolutions: 0.4}
_ON_LATTICE: Shares = {Descents: 2, BestFirst: 12}
_FIT: Shares = {RandomPoints: 0, FitStarts: 8, FitSweeps: 2, NarrowEvolutions: 0.5}
_MIXED_FIT = _FIT | {Descents: 2, Deepenings: FOLLOWS}  # with constraints or integers
_BOX: Shares = {FirstTries: 0, BoxTrajectories: 1}
_PROGRAM: Shares = {
    FirstTries: 0,
    ProgramTrajectories: 2,
    BranchAndBound: 2,
    Hops: 2,
    Deepenings: FOLLOWS,
}
_MODEL: Shares = {ModelStarts: 4, ModelTrajectories: 1}
_MIXED_MODEL: Shares = {
    OuterApproximation: 24,
    ModelStarts: 2,
    Deepenings: 2,
    ModelTrajectories: 0.5,
}
_SPINS: Shares = {
    Anneals: 1,
    JoinedShots: FOLLOWS,
    Reheats: FOLLOWS,
    JoinedMinima: FOLLOWS,
    SpinHops: FOLLOWS,
}

_function_plan = partial(Plan, wait=_wait_on_function)

# A problem gets the first plan that suits it. benchmarks/advantage/rounds.py leaves out
# each kind of round in turn.
PLANS = (
    Plan(lambda v: v.is_ising, _SPINS, _wait_on_spins),
    Plan(lambda v: v.is_quadratic and v.is_plain, _BOX, _wait_on_box),
    Plan(lambda v: v.is_quadratic, _PROGRAM, _wait_on_program),
    Plan(lambda v: v.needs_ipopt and v.has_integers, _MIXED_MODEL, _wait_on_model),
    Plan(lambda v: v.needs_ipopt, _MODEL, _wait_on_model),
    Plan(lambda v: v.has_residuals and v.is_plain, _FIT, _wait_on_fit),
    Plan(lambda v: v.has_residuals and not v.is_lattice, _MIXED_FIT, _wait_on_fit),
    _function_plan(
        lambda v: _is_narrow(v) and _has_equality(v), _ON_EQUALITY | _ON_LATTICE
    ),
    _function_plan(_has_equality, _ON_EQUALITY),
    # A formula takes batches at little cost, beside which CMA-ES is slow.
    _function_plan(_is_lattice_model, _CONSTRAINED | _ON_LATTICE | {BestFirst: 100}),
    _function_plan(lambda v: v.is_lattice, _CONSTRAINED | _ON_LATTICE),
    _function_plan(lambda v: v.has_integers, _CONSTRAINED),
    # With inequalities alone, lines have feasible stretches.
    _function_plan(lambda v: v.is_constrained, _CONSTRAINED | {MeanFields: 1}),
    _function_plan(_has_gradient, _PLAIN | {Descents: 12}),
    _function_plan(_has_few_batches, _FEW_BATCHES),
    _function_plan(_has_few_calls, _FEW_CALLS),
    _function_plan(lambda v: True, _PLAIN),
)
