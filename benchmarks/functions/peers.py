"""Other optimizers, as BBOB's benchmarks run them.

Each takes a function that has `bounds` and `n_calls`, and ends a run by raising. Local
methods start from the centre, as `minimize` does with few calls, and then anywhere.
"""

import contextlib

import numpy as np
from scipy import optimize

with contextlib.suppress(ModuleNotFoundError):
    import cma
with contextlib.suppress(ModuleNotFoundError):
    import optuna


def start(f, rng):
    return rng.uniform(-4, 4, len(f.bounds)) * (f.n_calls > 0)


def slsqp(f, rng):
    options = {"ftol": 1e-12, "maxiter": 10**4}
    optimize.minimize(f, start(f, rng), (), "SLSQP", bounds=f.bounds, options=options)


def cobyqa(f, rng):
    options = {"final_tr_radius": 1e-9}
    optimize.minimize(f, start(f, rng), (), "COBYQA", bounds=f.bounds, options=options)


def dual_annealing(f, rng):
    optimize.dual_annealing(f, f.bounds, maxiter=10**7, seed=rng)


def differential_evolution(f, rng):
    optimize.differential_evolution(
        f, f.bounds, maxiter=10**7, tol=0, atol=1e-10, seed=rng
    )


def cma_options(rng):
    return {"bounds": [-5, 5], "verbose": -9, "seed": int(rng.integers(1, 2**31))}


def bipop_cma_es(f, rng):
    anywhere = lambda: rng.uniform(-4, 4, len(f.bounds))  # noqa: E731
    cma.fmin2(f, anywhere, 2.0, cma_options(rng), restarts=9, bipop=True)


def lq_cma_es(f, rng):
    cma.fmin_lq_surr2(f, lambda: start(f, rng), 2.0, cma_options(rng), restarts=9)


def optuna_default(f, rng, batch_size=1):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=int(rng.integers(2**31)))
    study = optuna.create_study(sampler=sampler)
    while True:
        trials = [study.ask() for _ in range(batch_size)]
        points = [
            [trial.suggest_float(f"x{k}", *ends) for k, ends in enumerate(f.bounds)]
            for trial in trials
        ]
        for trial, point in zip(trials, points, strict=True):
            study.tell(trial, f(np.array(point)))


NEEDS = {"BIPOP-CMA-ES": "cma", "lq-CMA-ES": "cma", "Optuna, batches": "optuna"}
