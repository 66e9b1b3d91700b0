"""Classical trajectories for an Ising model, which is a graph of coupled spins.

Each kind of run takes one block of 32 trajectories, and returns their final signs.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from qhdopt._kernels.trajectories import BLOCK
from qhdopt._validation import FloatArray
from qhdopt.dynamics._quadratic_ensemble import QuadraticEnsemble
from qhdopt.dynamics._trajectories import TIME_STEP, step_table
from qhdopt.schedules import GeometricSchedule
from qhdopt.structure import QuadraticForm, Spins

# It takes the couplings, the number of steps, a generator and a factor on the noise.
Anneal = Callable[[sparse.csr_array, int, np.random.Generator, float], Spins]

# These were tuned on generated sparse, planar, toroidal and weighted graphs.
_DAMPING, _FORCE, _NOISE = 0.98, 2.1, 0.04
_FIRST_PULL, _LAST_PULL = 1.12, 0.3  # as shares of the force
_STRENGTH_POWER, _DEGREE_POWER = 1.27, 0.32  # the exponents in a spin's mass
_REACH = 0.3  # from the centre, of a reheated start; a wall is at 0.5
_USUAL_PULL = 0.9  # the default of `SemiclassicalQHD`


def anneal_free(
    couplings: sparse.csr_array, n_steps: int, rng: np.random.Generator, noise: float
) -> Spins:
    """Run with steady friction and noise, which suits a graph without linear terms.

    Only the pull to the centre fades, across just the range in which the spins choose
    their sides. Spins with strong or many couplings are made heavy, or they would
    choose first and leave the rest to follow.
    """
    steps = _steady_steps(n_steps, 1.0, noise)
    return _run(couplings, 0.0, steps, rng, _free_masses(couplings))


def reheat(
    couplings: sparse.csr_array,
    starts: Spins,
    n_steps: int,
    depth: float,
    rng: np.random.Generator,
) -> Spins:
    """Run the last part of `anneal_free`, a share `depth` of it, from `starts`."""
    steps, masses = _steady_steps(n_steps, depth, 1.0), _free_masses(couplings)
    return _run(couplings, 0.0, steps, rng, masses, 0.5 + _REACH * starts.astype(float))


def anneal_pinned(
    couplings: sparse.csr_array, n_steps: int, rng: np.random.Generator, noise: float
) -> Spins:
    """Run as `SemiclassicalQHD` does, with the most strongly coupled spin held at +1.

    A model's linear terms are stored as couplings to one extra spin. If they are
    strong, as they are with penalties, that is the spin which is held.
    """
    pinned = int(_row_norms(couplings).argmax())
    others = np.delete(np.arange(couplings.shape[0]), pinned)
    fields = couplings[[pinned]].toarray()[0, others]
    schedule = GeometricSchedule(TIME_STEP * n_steps)
    steps = step_table(schedule, n_steps, _USUAL_PULL, noise)
    signs = _run(couplings[others][:, others], fields, steps, rng, None)
    return np.insert(signs, pinned, 1, axis=1)


def _steady_steps(n_steps: int, depth: float, noise: float) -> FloatArray:
    progress = np.linspace(1 - depth, 1, n_steps)
    pull = _FORCE * (_FIRST_PULL + (_LAST_PULL - _FIRST_PULL) * progress)
    columns = np.broadcast_arrays(_DAMPING, _FORCE, pull, noise * _NOISE, progress)
    return np.column_stack(columns)


def _free_masses(couplings: sparse.csr_array) -> FloatArray:
    norms = _row_norms(couplings).clip(min=1e-100)
    typical = np.sqrt(np.mean(norms**2))
    degrees = (abs(couplings).sum(axis=1) / norms).clip(min=1) ** 2
    masses = typical * (norms / typical) ** _STRENGTH_POWER
    return masses * (degrees / degrees.mean()) ** _DEGREE_POWER


def _run(
    couplings: sparse.csr_array,
    fields: FloatArray | float,
    steps: FloatArray,
    rng: np.random.Generator,
    masses: FloatArray | None,
    starts: FloatArray | None = None,
) -> Spins:
    form = QuadraticForm(couplings, (fields - couplings.sum(axis=1)) / 2, 0.0)
    ensemble = QuadraticEnsemble(form, BLOCK, rng, 1, masses=masses)
    if starts is not None:
        ensemble.place(starts)
    ensemble.evolve(steps)
    return np.where(ensemble.points() > 0.5, np.int8(1), np.int8(-1))


def _row_norms(couplings: sparse.csr_array) -> FloatArray:
    return np.sqrt((couplings * couplings).sum(axis=1))
