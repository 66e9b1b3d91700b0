"""Random quadratic programs as plain arrays, with oracles that need no qhdopt."""

import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

from qhdopt import Problem, QuadraticConstraint, QuadraticProblem


class Program(NamedTuple):
    """Minimise x'Qx/2 + b'x with lower <= x'H[r]x/2 + A[r]x <= upper."""

    Q: np.ndarray
    b: np.ndarray
    H: np.ndarray
    A: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    bounds: np.ndarray
    is_integer: np.ndarray

    def f(self, x):
        return x @ self.Q @ x / 2 + self.b @ x

    def rows(self, x):
        return (self.H @ x / 2 + self.A) @ x

    def violation(self, x):
        rows = self.rows(x)
        return np.max([self.lower - rows, rows - self.upper], initial=0)

    def problem(self, offset=0.0):
        constraints = [
            QuadraticConstraint(H, a, low, high)
            if H.any()
            else LinearConstraint(a, low, high)
            for H, a, low, high in zip(
                self.H, self.A, self.lower, self.upper, strict=True
            )
        ]
        return QuadraticProblem(
            self.Q,
            self.b,
            self.bounds,
            offset=offset,
            constraints=constraints,
            integrality=self.is_integer,
        )

    def black_box(self):
        rows = NonlinearConstraint(self.rows, self.lower, self.upper)
        return Problem(
            self.f, self.bounds, constraints=rows, integrality=self.is_integer
        )

    def scaled(self, factor):
        """Return it with the first row in other units."""
        factors = np.where(np.arange(len(self.A)) == 0, factor, 1.0)
        return self._replace(
            H=self.H * factors[:, None, None],
            A=self.A * factors[:, None],
            lower=self.lower * factors,
            upper=self.upper * factors,
        )

    def repeated(self):
        names = "H", "A", "lower", "upper"
        rows = [*range(len(self.A)), 0, 0]
        return self._replace(**{name: getattr(self, name)[rows] for name in names})

    def kkt_error(self, x):
        """Return what no multipliers of the right signs can cancel of the gradient."""
        rows, jacobian, identity = self.rows(x), self.H @ x + self.A, np.eye(len(x))
        low, high = self.bounds.T
        normals = np.vstack(
            [
                np.zeros(len(x)),
                jacobian[rows <= self.lower + 1e-7],
                -jacobian[rows >= self.upper - 1e-7],
                identity[(x <= low + 1e-7) | self.is_integer],
                -identity[(x >= high - 1e-7) | self.is_integer],
            ]
        )
        return (
            optimize.lsq_linear(
                normals.T, self.Q @ x + self.b, (0, np.inf), "bvls"
            ).cost
            ** 0.5
        )

    def convex_minimum(self, bounds):
        """Return the least f in a box by SLSQP, or infinity if nothing is feasible."""
        free = bounds[:, 0] < bounds[:, 1]

        def whole(z):
            x = bounds[:, 0].copy()
            x[free] = z
            return x

        def margins(z):
            # As two inequalities, equalities may outnumber the variables.
            rows = self.rows(whole(z))
            return np.r_[rows - self.lower, self.upper - rows].clip(max=1e3) + 1e-10

        x = bounds.mean(axis=1)
        if free.any():
            with warnings.catch_warnings():  # SciPy 1.14 warns when it clips a step
                warnings.filterwarnings("ignore", "Values in x were outside bounds")
                result = optimize.minimize(
                    lambda z: self.f(whole(z)),
                    x[free],
                    method="SLSQP",
                    bounds=bounds[free],
                    constraints={"type": "ineq", "fun": margins},
                    options={"ftol": 1e-13, "maxiter": 500},
                )
            x = whole(result.x)
        return self.f(x) if self.violation(x) < 1e-7 else np.inf

    def minimum_by_enumeration(self):
        """Try all integers. The rest must be convex."""
        ranges = [
            range(int(low), int(high) + 1) for low, high in self.bounds[self.is_integer]
        ]
        values = []
        for integers in product(*ranges):
            bounds = self.bounds.copy()
            bounds[self.is_integer] = np.array(integers, float)[:, None]
            values.append(self.convex_minimum(bounds))
        return min(values)


def random_program(
    seed, n_continuous, n_integers=0, n_rows=3, is_convex=False, density=1.0
):
    """Return a feasible one. `is_convex` is about the continuous variables alone."""
    rng, d = np.random.default_rng(seed), n_continuous + n_integers
    is_integer = np.arange(d) < n_integers
    low = np.where(is_integer, rng.integers(-1, 2, d), rng.uniform(-2, 1, d))
    high = low + np.where(is_integer, rng.integers(1, 3, d), rng.uniform(0.5, 3, d))
    x = np.where(
        is_integer, rng.integers(low.round(), high.round() + 1), rng.uniform(low, high)
    )

    def matrix():
        M = rng.normal(size=(d, d)) * (rng.random((d, d)) < density)
        M += M.T
        if is_convex:
            own = M[n_integers:, n_integers:]
            own[:] = own @ own / d + 0.1 * np.eye(n_continuous)
        return M

    kinds = rng.choice(["below", "range", "equal", "curved"], n_rows)
    H = np.reshape([matrix() * (kind == "curved") for kind in kinds], (n_rows, d, d))
    A = rng.normal(size=(n_rows, d)) * (rng.random((n_rows, d)) < density)
    rows, slack = (
        (H @ x / 2 + A) @ x,
        rng.uniform(0.05, 0.5, n_rows) * (kinds != "equal"),
    )
    lower = np.where(np.isin(kinds, ["range", "equal"]), rows - slack, -np.inf)
    bounds = np.column_stack([low, high])
    return Program(
        matrix(), 3 * rng.normal(size=d), H, A, lower, rows + slack, bounds, is_integer
    )
