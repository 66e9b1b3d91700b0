"""
Stochastic QHD
==============

When f is the mean of many terms, as a loss over data is, each step may use one term,
drawn at random (arXiv:2507.15424). With `extra_terms` that takes a few lines.

Here the terms are the squared errors of a sine wave at eight points. The noise of the
draws heats the state, so the shorter the steps, the closer it comes to plain QHD.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

from qhdopt import Problem, QHDSimulator
from qhdopt.schedules import CustomSchedule, GeometricSchedule

warnings.filterwarnings("ignore", "The time step is too coarse")
rng = np.random.default_rng(0)


def squared_error(t):
    return lambda x: (np.sin(x[0] * t + x[1]) - np.sin(4 * t + 1)) ** 2


terms = [squared_error(t) for t in np.linspace(-1.5, 1.5, 8)]
problem = Problem(
    lambda x: np.mean([term(x) for term in terms], axis=0),
    [(0, 10), (-np.pi, np.pi)],
    vectorized=True,
    minimizer=[4, 1],
)
schedule = GeometricSchedule(10, start_ratio=0.01, end_ratio=1e-4)
plain = {"resolution": 32, "scaling": None, "schedule": schedule, "refine": False}


def stochastic(n_steps):
    times = schedule.times(2 * n_steps + 1)[1::2]  # the middle of each step
    drawn = rng.integers(len(terms), size=n_steps) == np.arange(len(terms))[:, None]
    a, b = schedule(times)

    def in_steps(values):
        return lambda t: values[min(int(t / schedule.duration * n_steps), n_steps - 1)]

    return QHDSimulator(**plain).set_params(
        schedule=CustomSchedule(in_steps(a), lambda t: 0, schedule.duration),
        extra_terms=list(zip(terms, map(in_steps, b * drawn), strict=True)),
        n_steps=n_steps,
    )


runs = {f"{n:,} steps of one term": stochastic(n) for n in (1000, 3000, 10_000)}
runs["1,000 steps of all terms"] = QHDSimulator(**plain, n_steps=1000)
figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for label, qhd in runs.items():
    history = qhd.fit(problem).history_
    print(f"{label}: success {history.success_probability[-1]:.2f}")
    ax.plot(history.time, history.expected_objective, label=label)
ax.set(xlabel="time", ylabel="mean of $f$")
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False)
figure.savefig("stochastic_qhd.png")
