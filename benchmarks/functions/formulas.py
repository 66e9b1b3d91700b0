"""Standard test functions. Those of any dimension have the minimum 0, and vectorise."""

import numpy as np
from scipy.spatial.distance import pdist, squareform

TURN = 2 * np.pi

# The constants of Dixon and Szego's test set, 1978.
HARTMANN_DEPTHS = np.array([1, 1.2, 3, 3.2])
HARTMANN_CURVATURES = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)
SHEKEL_CENTRES = np.array(
    [
        [4, 1, 8, 6, 3, 2, 5, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 5, 1, 2, 3.6],
        [4, 1, 8, 6, 3, 2, 3, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 3, 1, 2, 3.6],
    ]
).T
SHEKEL_WIDTHS = np.array([1, 2, 2, 4, 4, 6, 3, 7, 5, 5]) / 10


def rastrigin(z):
    return (z**2 + 10 - 10 * np.cos(TURN * z)).sum(0)


def rastrigin_gradient(z):
    return 2 * z + 10 * TURN * np.sin(TURN * z)


def ackley(z):
    radius, ripple = np.sqrt((z**2).mean(0)), np.exp(np.cos(TURN * z).mean(0))
    return 20 + np.e - 20 * np.exp(-0.2 * radius) - ripple


def ackley_gradient(z):
    radius, ripple = np.sqrt((z**2).mean(0)), np.exp(np.cos(TURN * z).mean(0))
    cone = 4 * np.exp(-0.2 * radius) * z / (radius + 1e-300)
    return (cone + TURN * ripple * np.sin(TURN * z)) / len(z)


def styblinski_tang(z):
    return (z**2 * (z**2 - 16) + 5 * z).sum(0) / 2 + 39.1661657037714 * len(z)


def styblinski_tang_gradient(z):
    return 2 * z * (z**2 - 8) + 2.5


def schwefel(z):
    return (418.9828872724338 - z * np.sin(np.sqrt(abs(z)))).sum(0)


def hartmann6(x):
    return -HARTMANN_DEPTHS @ np.exp(
        -(HARTMANN_CURVATURES * (x - HARTMANN_CENTRES) ** 2).sum(1)
    )


def shekel(x):
    return -np.sum(1 / (((x - SHEKEL_CENTRES) ** 2).sum(1) + SHEKEL_WIDTHS))


def lennard_jones(x):
    sixth = pdist(x.reshape(-1, 3)) ** -6
    return 4 * np.sum(sixth**2 - sixth)


def lennard_jones_gradient(x):
    atoms = x.reshape(-1, 3)
    distances = pdist(atoms)
    pulls = squareform(24 * distances**-8 - 48 * distances**-14)
    return (pulls.sum(1)[:, None] * atoms - pulls @ atoms).ravel()
