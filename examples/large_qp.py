"""Solve a nonconvex QP of 20,000 variables from a file.

Give your own file, or a random one is written first. From the shell, this is
``qhdopt solve FILE``.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from qhdopt import Multistart, SemiclassicalQHD
from qhdopt.datasets import load_problem, make_box_qp

if len(sys.argv) > 1:
    problem = load_problem(sys.argv[1])
else:
    made = make_box_qp(20_000, random_state=0)
    Q = made.Q.tocsr()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "banded.npz")
        np.savez(path, Q_data=Q.data, Q_indices=Q.indices, Q_indptr=Q.indptr, b=made.b)
        problem = load_problem(path)

for estimator in SemiclassicalQHD(n_shots=64), Multistart(n_shots=256):
    estimator.set_params(random_state=0).fit(problem)
    seconds = estimator.timings_.run + estimator.timings_.refine
    print(f"{type(estimator).__name__:16} f = {estimator.fun_:.2f} in {seconds:.2f} s")
    print(f"{'':16} mean f of the raw shots: {problem(estimator.samples_).mean():.2f}")
