"""Time Sim-QHD and Sim-QAA on five variables, beside the authors' method.

Their method is 1,000 calls of SciPy's expm_multiply; ten of them, spread over the
anneal, are timed here. Their Sim-QAA takes 1,000 first-order steps, which is run too.
Give a problem file, or one is generated.
"""

import argparse
import time
import tracemalloc

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from benchmarks.harness import parse_arguments, print_header, print_row
from qhdopt import Multistart, paper
from qhdopt.datasets import load_problem, make_box_qp


def authors_seconds(qhd, problem, n_timed=10):
    r = qhd.encoding.r
    j = np.arange(r)
    spin = sparse.diags_array([np.sqrt((j + 1) * (r - j))] * 2, offsets=[1, -1])
    sum_x = spin
    for _ in range(problem.n_variables - 1):
        sum_x = sparse.kronsum(sum_x, spin)
    points = np.stack(np.meshgrid(*qhd.grid_, indexing="ij"), axis=-1)
    diagonal = sparse.diags_array(problem(points.reshape(-1, problem.n_variables)))
    state, started = qhd.wave_function_.ravel(), time.perf_counter()
    for a, b in zip(*qhd.schedule((np.arange(n_timed) + 0.5) / n_timed), strict=True):
        state = expm_multiply(-1e-3j * (b * diagonal - a * sum_x), state)
    return (time.perf_counter() - started) * 1000 / n_timed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?")
    parser.add_argument("--variables", type=int, default=5, help="if it is generated")
    arguments = parse_arguments(parser, variables=2)
    if arguments.file:
        problem = load_problem(arguments.file)
    else:
        problem = make_box_qp(arguments.variables, random_state=0)

    qhd = paper.sim_qhd(random_state=0).fit(problem).fit(problem)
    theirs = authors_seconds(qhd, problem)
    qaa = paper.sim_qaa(random_state=0, verbose=True)
    qaa.fit(problem, callback=lambda state: True)  # compiles
    tracemalloc.start()
    qaa.fit(problem)
    copies = tracemalloc.get_traced_memory()[1] / qaa.wave_function_.nbytes

    coarse = paper.sim_qaa(n_steps=1000, order=1, random_state=0).fit(problem)
    control = Multistart(refine="tnc", random_state=0).fit(problem)

    print_header("preset", "seconds", "E[f]", "success after TNC")
    fits = {"sim_qhd": qhd, "sim_qaa": qaa, "sim_qaa(n_steps=1000, order=1)": coarse}
    for name, fit in (fits | {"random starts": control}).items():
        success = np.mean(fit.values_ <= min(qhd.fun_, qaa.fun_) + 0.01)
        loss = f"{fit.history_.expected_objective[-1]:.4f}"
        print_row(name, fit.timings_.total, loss, success)
    print(
        f"\nexpm_multiply: {theirs:.0f} s, {theirs / qhd.timings_.total:.0f} x sim_qhd"
    )
    print(f"sim_qaa's peak memory: {copies:.1f} copies of the state")


if __name__ == "__main__":
    main()
