"""Max-Cut problems whose optimum is known."""

import numpy as np
from scipy import sparse

from qhdopt import QuadraticProblem


def planted_lattice(side, seed):
    """Return a Max-Cut problem on a torus, and its minimum.

    Each of the checkerboard's squares has one weak coupling against three strong ones,
    so breaking just the weak ones is best. A random gauge hides that solution.
    """
    rng, nodes = np.random.default_rng(seed), np.arange(side**2).reshape(side, side)
    right, down = np.roll(nodes, -1, 1), np.roll(nodes, -1, 0)
    is_black = np.indices(nodes.shape).sum(axis=0) % 2 == 0
    corners = np.array([nodes, right, np.roll(right, -1, 0), down])[:, is_black]
    weights = -rng.uniform(1, 1.5, corners.shape)
    weights[rng.integers(4, size=corners.shape[1]), range(corners.shape[1])] = 0.95
    first, second = corners.ravel(), np.roll(corners, 1, axis=0).ravel()
    gauge = rng.choice([-1, 1], side**2)
    W = sparse.coo_array(
        (weights.ravel() * gauge[first] * gauge[second], (first, second)),
        (side**2,) * 2,
    )
    W = sparse.csr_array(W + W.T)
    problem = QuadraticProblem(2 * W, -W.sum(axis=1), integrality=True)
    return problem, problem(gauge > 0)
