"""TensorQHD on one thread: its defaults, its accuracy, its growth, and TeNPy beside it.

Give files of box QPs to run the defaults on them too.
"""

import argparse
import contextlib
import resource
import sys
import time
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import is_installed, parse_arguments, print_header, print_row
from qhdopt import MeanFieldQHD, Multistart, Problem, TensorQHD, minimize
from qhdopt.datasets import make_box_qp
from qhdopt.dynamics._evolution import merge_halves, split_steps
from qhdopt.hamiltonians._kinetic import Laplacian
from qhdopt.io import load_problem

sys.path.append(str(Path(__file__).parents[2] / "tests"))
import moments  # the tests' convex chain, and its exact solution

with contextlib.suppress(ModuleNotFoundError):
    import sympy
with contextlib.suppress(ModuleNotFoundError):
    from tenpy.linalg import np_conserved as npc
    from tenpy.linalg.truncation import svd_theta
    from tenpy.networks.mps import MPS
    from tenpy.networks.site import Site

RESOLUTION, N_STEPS, ENOUGH = 16, 60, 1e-3


def show_defaults(named_problems):
    print_header(
        "file",
        "seconds",
        "peak GB",
        "best",
        "minimum",
        "shots there",
        "random starts there",
        "truncation error",
    )
    for name, problem in named_problems:
        fits = [
            kind(random_state=0, n_threads=1).fit(problem)
            for kind in (TensorQHD, Multistart)
        ]
        least, qhd = minimize(problem, random_state=0).fun, fits[0]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        shares = [np.mean(fit.values_ <= least + 1e-6) for fit in fits]
        values = f"{qhd.fun_:.6f}", f"{least:.6f}"
        print_row(
            name, qhd.timings_.total, peak, *values, *shares, qhd.truncation_error_
        )


def show_wells(d):
    if not is_installed("sympy", "the double wells"):
        return
    x = sympy.symbols(f"x:{d}")
    tilts = np.random.default_rng(0).choice([-0.3, 0.3], d)
    wells = sum((v**2 - 1) ** 2 + tilt * v for v, tilt in zip(x, tilts, strict=True))
    problem = Problem.from_sympy(
        wells + sum(0.1 * u * v for u, v in pairwise(x)), x, (-2, 2)
    )
    print_header(f"{d} coupled double wells", "variables in the deeper well", "seconds")
    for name, estimator in {
        "TensorQHD, raw": TensorQHD(refine=False),
        "MeanFieldQHD, raw": MeanFieldQHD(refine=False),
        "random starts, refined": Multistart(),
    }.items():
        fit = estimator.set_params(random_state=0, n_threads=1).fit(problem)
        seconds = fit.timings_.total - fit.timings_.compile
        print_row(name, np.mean(fit.solutions_ * tilts < 0), seconds)


def show_growth(sizes):
    print_header("variables", "steps", "seconds", "ms a variable")
    for d in sizes:
        fit = TensorQHD(4, refine=False, n_shots=100).fit(
            make_box_qp(d, random_state=0)
        )
        print_row(d, fit.n_steps_, fit.timings_.total, 1e3 * fit.timings_.total / d)


def ours(problem, bond):
    settings = moments.settings(problem.n_variables, RESOLUTION, N_STEPS)
    fit = TensorQHD(bond, **settings).fit(problem)
    return fit.marginals_, fit.timings_.total


def tenpy_tebd(problem, bond):
    """Take the same steps with TeNPy's gates and SVDs. Making gates is not timed."""
    d, axis = problem.n_variables, Laplacian(RESOLUTION, periodic=False)
    x, Q, leg = axis.levels, problem.Q.toarray(), npc.LegCharge.from_trivial(RESOLUTION)
    start = moments.settings(d, RESOLUTION, N_STEPS)["initial_state"]
    profiles = [profile / np.linalg.norm(profile) for profile in start]
    psi = MPS.from_product_state(
        [Site(leg)] * d, profiles, dtype=complex, unit_cell_width=d
    )
    own = np.outer(Q.diagonal() / 2, x**2) + np.outer(problem.b, x)
    energies, modes = np.linalg.eigh(axis.apply(np.eye(RESOLUTION)))
    steps, seconds = split_steps(moments.SCHEDULE, N_STEPS, 2), 0.0
    cut = {"chi_max": bond, "svd_min": 1e-14}
    for kinetic, angle in zip(
        [*steps[:, 0], 0], merge_halves(steps[:, 1], 2), strict=True
    ):
        drift = modes * np.exp(-1j * kinetic * energies) @ modes.T
        singles = [
            npc.Array.from_ndarray(
                drift * np.exp(-1j * angle * row), [leg, leg.conj()], labels=["p", "p*"]
            )
            for row in own
        ]
        phases = np.exp(-1j * angle * Q[0, 1] * np.outer(x, x)).ravel()
        gate = npc.Array.from_ndarray(
            np.diag(phases).reshape([RESOLUTION] * 4),
            [leg, leg, leg.conj(), leg.conj()],
            labels=["p0", "p1", "p0*", "p1*"],
        )
        started = time.perf_counter()
        for i in range(d - 1):
            theta = npc.tensordot(
                gate, psi.get_theta(i, 2), (["p0*", "p1*"], ["p0", "p1"])
            )
            theta = theta.combine_legs(
                [["vL", "p0"], ["p1", "vR"]], new_axes=[0, 1], qconj=[1, -1]
            )
            left, weights, right, *_ = svd_theta(theta, cut, inner_labels=["vR", "vL"])
            psi.set_SR(i, weights)
            psi.set_B(i, left.split_legs().ireplace_label("p0", "p"), form="A")
            psi.set_B(i + 1, right.split_legs().ireplace_label("p1", "p"), form="B")
        for i, single in enumerate(singles):
            psi.apply_local_op(i, single, unitary=True)
        seconds += time.perf_counter() - started
    psi.canonical_form()
    thetas = (psi.get_theta(i, 1).itranspose(["vL", "p0", "vR"]) for i in range(d))
    return [
        (abs(theta.to_ndarray()) ** 2).sum(axis=(0, 2)) for theta in thetas
    ], seconds


def show_accuracy(d):
    solvers = {"TensorQHD": ours}
    if is_installed("tenpy", "TeNPy"):
        solvers["TeNPy, TEBD"] = tenpy_tebd
    problem, grid = moments.convex_chain(d), Laplacian(RESOLUTION, False).levels
    print_header(
        "solver", "bond dimension", "error of a mean", "of a variance", "seconds"
    )
    seconds_to_enough = []
    for name, solve in solvers.items():
        for bond in 1, 2, 4, 6, 8, 12, 16:
            marginals, seconds = solve(problem, bond)
            errors = moments.moment_errors(problem, grid, marginals)
            print_row(name, bond, *errors, seconds)
            if max(errors) < ENOUGH:
                seconds_to_enough.append(seconds)
                break
    if len(seconds_to_enough) == 2:
        ratio = seconds_to_enough[1] / seconds_to_enough[0]
        print(f"\nFor errors below {ENOUGH:g}, TeNPy takes {ratio:.0f} times as long.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    arguments = parse_arguments(parser)
    quick = arguments.quick
    warnings.simplefilter("ignore")  # the errors are in the tables
    threadpool_limits(1)
    TensorQHD(n_steps=1).fit(make_box_qp(3))  # compiles
    if quick and not arguments.files:
        show_defaults([("generated, 6 variables", make_box_qp(6, random_state=0))])
    else:
        show_defaults((path.name, load_problem(path)) for path in arguments.files)
    show_wells(4 if quick else 40)
    show_accuracy(4 if quick else 50)
    show_growth([10, 20] if quick else [100, 1000])


if __name__ == "__main__":
    main()
