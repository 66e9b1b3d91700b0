"""The answer does not depend on which of two equivalent ways a model is written."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from programs import Program

from qhdopt import minimize

INF = np.inf


def small_model(rng):
    """Return integers with a row, and amounts that a binary switches on; and f*.

    Each amount has a bowl of its own, so its best value is known for any integers.
    """
    n, k = rng.integers(2, 5), rng.integers(1, 3)
    d, amounts = n + 2 * k, slice(n + k, None)
    Q, b = np.zeros((d, d)), rng.integers(-9, 10, d).astype(float)
    Q[: n + k, : n + k] = rng.integers(-3, 4, (n + k, n + k))
    Q[amounts, amounts] = np.diag(rng.integers(1, 3, k))
    A = np.zeros((1 + k, d))
    A[0, : n + k] = rng.integers(1, 6, n + k)
    A[1:, n:] = np.hstack([-8 * np.eye(k), np.eye(k)])
    model = Program(
        *(Q + Q.T, b, np.zeros((1 + k, d, d)), A),
        *(np.full(1 + k, -INF), np.r_[rng.integers(3, 15), np.zeros(k)]),
        np.array([(0, 3)] * n + [(0, 1)] * k + [(0, 8)] * k, float),
        np.arange(d) < n + k,
    )
    best = (-b[amounts] / model.Q.diagonal()[amounts]).clip(0, 8)
    points = (np.r_[x, best * x[n:]] for x in product(*[range(4)] * n, *[(0, 1)] * k))
    return model, min(model.f(x) for x in points if not model.violation(x))


def with_variable(model, low, high):
    return model._replace(
        Q=np.pad(model.Q, (0, 1)),
        b=np.pad(model.b, (0, 1)),
        H=np.pad(model.H, [(0, 0), (0, 1), (0, 1)]),
        A=np.pad(model.A, [(0, 0), (0, 1)]),
        bounds=np.vstack([model.bounds, [low, high]]),
        is_integer=np.append(model.is_integer, False),
    )


def larger_m(model, rng):
    return model._replace(
        A=np.where(model.A == -8, -(10 ** rng.uniform(2, 12)), model.A)
    )


def open_ends(model, rng):
    """Open the ends that a bowl or the first row closes."""
    bounds = model.bounds.copy()
    bounds[~model.is_integer, 1] = INF
    bounds[3 * model.A[0] >= model.upper[0], 1] = INF
    bounds[model.bounds[:, 1] == 1, 1] = 1
    return model._replace(bounds=bounds)


def slack(model, rng):
    model, row = with_variable(model, 0, INF), rng.integers(len(model.A))
    model.A[row, -1] = 1
    return model._replace(lower=np.where(model.A[:, -1], model.upper, model.lower))


def objective_variable(model, rng):
    size = rng.choice([1e4, INF])
    model = with_variable(model, -size, size)
    last = np.eye(len(model.b))[-1]
    return model._replace(
        Q=0 * model.Q,
        b=last,
        H=np.vstack([model.H, [model.Q]]),
        A=np.vstack([model.A, model.b - last]),
        lower=np.append(model.lower, rng.choice([-INF, 0])),
        upper=np.append(model.upper, 0),
    )


def scaled(model, rng):
    return model.scaled(10 ** rng.uniform(-9, 9))


def repeated(model, rng):
    return model.repeated()


def reordered(model, rng):
    rows, own = rng.permutation(len(model.A)), rng.permutation(len(model.b))
    return Program(
        *(model.Q[np.ix_(own, own)], model.b[own]),
        *(model.H[np.ix_(rows, own, own)], model.A[np.ix_(rows, own)]),
        *(model.lower[rows], model.upper[rows]),
        *(model.bounds[own], model.is_integer[own]),
    )


REWRITES = larger_m, open_ends, slack, objective_variable, scaled, repeated, reordered


@settings(max_examples=max(60, settings().max_examples))
@given(
    st.integers(0, 2**32),
    st.sets(st.sampled_from(REWRITES), min_size=1),
    st.sampled_from([0.0, 1e6]),
)
def test_equivalent_models_have_the_same_answer(seed, rewrites, constant):
    rng = np.random.default_rng(seed)
    model, minimum = small_model(rng)
    for rewrite in sorted(rewrites, key=REWRITES.index):
        model = rewrite(model, rng)
    result = minimize(model.problem(constant), random_state=seed)
    assert result.success
    assert result.fun - constant == pytest.approx(minimum, abs=1e-4)
    assert model.f(result.x) == pytest.approx(minimum, abs=1e-4)
