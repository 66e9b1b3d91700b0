"""Find the global minimum of a function that has many local ones."""

import numpy as np

from qhdopt import Problem, QHDSimulator


def f(x):
    return (x[0] - 1) ** 2 + (x[1] + 2) ** 2 + 10 * np.sin(2 * x[0]) * np.cos(3 * x[1])


problem = Problem(f, bounds=[(-5, 5), (-5, 5)])
qhd = QHDSimulator(random_state=0, verbose=True).fit(problem)
print("minimum", qhd.fun_, "at", qhd.x_)
print("the final distribution has shape", qhd.probabilities_.shape)
print("three more measurements:", qhd.sample(3), sep="\n")
