"""Slow and obvious references that share no code with the package."""

from functools import reduce

import numpy as np
from scipy.linalg import expm


def on_axis(operator, axis, n_axes):
    factors = [np.eye(len(operator))] * n_axes
    factors[axis] = operator
    return reduce(np.kron, factors)


def kinetic_matrix(n, boundary):
    """Return -Laplacian / 2 on n points, from its eigenfunctions."""
    j = np.arange(1, n + 1)
    if boundary == "periodic":
        k = j - 1 - n // 2
        modes = np.exp(2j * np.pi * np.outer(j, k) / n) / np.sqrt(n)
        energies = 2 * np.pi**2 * k**2
    else:
        modes = np.sin(np.pi * np.outer(j, j) / (n + 1)) * np.sqrt(2 / (n + 1))
        energies = np.pi**2 * j**2 / 2
    return modes * energies @ modes.conj().T


def evolve_densely(kinetic, potential, schedule, state, n_steps=400):
    """Integrate by the fourth-order Magnus method, with no splitting."""
    dt = schedule.duration / n_steps
    for step in range(n_steps):
        nodes = schedule.start + dt * (step + 0.5 + np.array([-1, 1]) / np.sqrt(12))
        h1, h2 = (
            a * kinetic + b * np.diag(potential)
            for a, b in zip(*schedule(nodes), strict=True)
        )
        commutator = h2 @ h1 - h1 @ h2
        state = expm(-0.5j * dt * (h1 + h2) - dt**2 / np.sqrt(48) * commutator) @ state
    return state
