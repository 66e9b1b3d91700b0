"""A user's own code, as the stored pickles and cache keys refer to it.

Pickles name this module and its functions, and cache keys digest their bytecode. So add
to it, but do not move, rename or edit what is here.
"""

import math
import tempfile
from pathlib import Path

import numpy as np
from scipy import optimize, sparse

import qhdopt
from qhdopt import QAA, Problem, QHDSimulator, QuadraticProblem
from qhdopt.datasets import load_function
from qhdopt.encodings import HammingEncoding, Radix2Encoding
from qhdopt.schedules import GeometricSchedule, LinearSchedule


def bowl(x):
    u, v = x[0] - 0.25, x[1] + 0.5
    return u * u + 2 * v * v + 1


def bowl_gradient(x):
    return np.array([2 * (x[0] - 0.25), 4 * (x[1] + 0.5)])


def falling(t):
    return 0.1 / (1 + t)


def rising(t):
    return 1 + t


def alpha(t):
    return math.log(2 / t)


def beta(t):
    return 2 * math.log(t)


def clock(t):
    return t * t


def symbolic_problem():
    import sympy

    x, y = sympy.symbols("x y")
    return Problem.from_sympy((x**2 - 1) ** 2 + (2 * y - x) ** 2 + 3, [x, y], (-2, 2))


def leap_problem():
    return QuadraticProblem([[1, -2], [-2, -1]], [0.5, 1], [(0, 1), (-1, 2)])


# A cache key holds f at 16 points, bit for bit. These use only sums and products that
# round alike on every CPU, with or without fused multiply-add.
COMPARED_PROBLEMS = {
    "quadratic": lambda: QuadraticProblem([[0, 2], [2, 0]], [0, 0], (-1, 1)),
    "test_function": lambda: load_function("sumofsquares"),
    "sympy": symbolic_problem,
    "function": lambda: Problem(bowl, [(-1, 1), (-2, 1)], minimum=1),
}


def compared_optimizers():
    shared = {"n_shots": 8, "random_state": 0}
    return {
        "qhd": QHDSimulator(
            encoding=HammingEncoding(4), schedule=GeometricSchedule(2), **shared
        ),
        "qaa": QAA(encoding=Radix2Encoding(2), schedule=LinearSchedule(2), **shared),
        "tnc": "tnc",
    }


# Since 0.2.0.

BOX = [(-1, 1), (-2, 1)]
MODEL = """Maximize
 profit: 2 paint + 4 vans - spare + [ -2 vans^2 ] / 2 + 1
Subject To
 budget: 2 paint + vans <= 6
 room: [ paint * vans ] <= 4
Bounds
 spare >= 1
Generals
 vans
End
"""


def disc(x):
    return x[0] * x[0] + x[1] * x[1]


def disc_jacobian(x):
    return np.array([[2 * x[0], 2 * x[1]]])


def above(x, floor):
    return x[1] - floor


def above_jacobian(x, floor):
    return np.array([0.0, 1.0])


def stop_in_round_two(state):
    if state.time == 2:
        raise RuntimeError("Stopped.")


class Tilted(QuadraticProblem):
    def __init__(self, slope):
        self.slope = slope
        super().__init__([[0, 0], [0, 0]], [slope, 1], constraints=half_plane())


class Centre(qhdopt.Multistart):
    def take_shots(self, run):
        return qhdopt.base.Outcome(np.full((self.n_shots, run.problem.n_free), 0.5))


def half_plane(form=np.array):
    return optimize.LinearConstraint(form([[1.0, 2.0]]), 0.5, 2)


def ramp(constraints, bounds=BOX, **options):
    Q = np.zeros((2, 2))
    return QuadraticProblem(Q, [1, 4], bounds, constraints=constraints, **options)


def file_problem():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.lp")
        path.write_text(MODEL, encoding="utf-8")
        return qhdopt.io.load_problem(path, default_bounds=(-8, 8))


def dimod_problem():
    import dimod

    n, s = dimod.Integer("n", upper_bound=3), dimod.Spin(("s", 0))
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(n * n - 4 * n + n * s)
    model.add_constraint(n - s <= 2, label="cap")
    return QuadraticProblem.from_dimod(model)


def relations_problem():
    import sympy

    x, y = sympy.symbols("x y")
    # With x * y in a relation, 0.2.0's key depended on the seed of Python's hashes.
    relations = [x + y >= -1, x * x <= 1, sympy.Abs(x) + y <= 1]
    return Problem.from_sympy(x + 2 * y, [x, y], (-2, 2), constraints=relations)


def slsqp_dict():
    return {"type": "ineq", "fun": above, "jac": above_jacobian, "args": (-0.25,)}


PROBLEMS = {
    "dense_rows": lambda: ramp(half_plane(), variable_names=["a", "b"]),
    "sparse_rows": lambda: ramp(half_plane(sparse.csr_array)),
    "quadratic_row": lambda: ramp(qhdopt.QuadraticConstraint(2 * np.eye(2), ub=1)),
    "function_row": lambda: Problem(
        bowl,
        BOX,
        constraints=optimize.NonlinearConstraint(disc, 0, 0.25, disc_jacobian),
    ),
    "slsqp_dict": lambda: Problem(bowl, BOX, constraints=slsqp_dict()),
    "bounds_row": lambda: ramp(optimize.Bounds([0, -1], [1, 0])),
    "integer": lambda: Problem(bowl, [(-1.5, 2.5), (-2, 1)], integrality=[1, 0]),
    "binary": lambda: QuadraticProblem(
        [[0, 2, -4], [2, 0, 2], [-4, 2, 0]], [1, -1, 1], integrality=True
    ),
    "log_scale": lambda: Problem(bowl, [(1e-3, 10), (-2, 1)], log_scale=[1, 0]),
    "derived_ranges": lambda: ramp(half_plane(), [(0, None), (0, None)]),
    "subclass": lambda: Tilted(4),
    "relations": relations_problem,
    "lp_file": file_problem,
    "dimod": dimod_problem,
}
# A logarithmic axis rounds differently on different CPUs.
COMPARED_PROBLEMS |= {k: v for k, v in PROBLEMS.items() if k != "log_scale"}
COMPARED_PROBLEMS["estimators"] = COMPARED_PROBLEMS["quadratic"]


def optimizers_for(name):
    """Return those that were compared on a problem of `COMPARED_PROBLEMS`."""
    shared = {"n_shots": 8, "random_state": 0}
    if name in PROBLEMS:
        return {"multistart": qhdopt.Multistart(**shared)}
    if name != "estimators":
        return compared_optimizers()
    encodings, schedules = qhdopt.encodings, qhdopt.schedules
    anneal = schedules.AnnealerSchedule([(0, 0), (0.004, 0.5), (0.01, 1)])
    coarse = QHDSimulator(resolution=8, **shared)
    return {
        "mean_field": qhdopt.MeanFieldQHD(resolution=8, n_anchors=3, **shared),
        "tensor": qhdopt.TensorQHD(8, resolution=8, **shared),
        "semiclassical": qhdopt.SemiclassicalQHD(n_steps=40, **shared),
        "sgd": qhdopt.SGD(n_steps=40, **shared),
        "zoom": qhdopt.Zoom(coarse, 2),
        "one_hot": QAA(encoding=encodings.OneHotEncoding(3), **shared),
        "unary": QAA(encoding=encodings.UnaryEncoding(3), **shared),
        "to_qhd": QHDSimulator(
            encoding=HammingEncoding(4), schedule=anneal.to_qhd(4), **shared
        ),
        "dwave": qhdopt.DWaveQHD(encoding=HammingEncoding(4), penalty=2, **shared),
        "subclass": Centre(**shared),
    }


def paid_fit(n_shots=1200, **parameters):
    """Return an estimator whose default shots are too many for one job."""
    parameters |= {"encoding": HammingEncoding(4), "random_state": 0}
    return qhdopt.DWaveQHD(sampler="qpu", n_shots=n_shots, **parameters)
