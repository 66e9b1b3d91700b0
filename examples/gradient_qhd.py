"""
Gradient-based QHD, with controls
=================================

Leng and Shi (arXiv:2505.14670) add two terms to QHD: the gradient beside the momentum,
with the weight alpha, and gamma t^2 f. Which of them helps?

These are their four nonconvex experiments, with each term also by itself. A shot
succeeds if f is within 1 of the grid's minimum. Their code works in the function's own
units, with H = p^2 / t^3 + alpha (p . grad f + grad f . p) / 2 + (t^3 + gamma t^2) f.
That is `GradientQHD` on another clock, with beta = -alpha^2.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

from qhdopt import GradientQHD, Problem

# The authors' steps are kept, although they are too long for the fastest modes.
warnings.filterwarnings("ignore", "The time step is too coarse")
GAMMA, N = 5, 128


def styblinski_tang(x):
    return 0.2 * (x**4 - 16 * x**2 + 5 * x).sum(axis=0)


def michalewicz(x):
    return -sum(
        np.sin(x[k]) * np.sin((k + 1) * x[k] ** 2 / np.pi) ** 20 for k in (0, 1)
    )


def cube_wave(x):
    return (np.cos(np.pi * x) ** 2 + x**4 / 4).sum(axis=0)


def rastrigin(x):
    return (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum(axis=0)


# The function, its range, the duration, the steps, and alpha.
EXPERIMENTS = [
    (styblinski_tang, (-5, 5), 5, 500, -0.03),
    (michalewicz, (0, np.pi), 10, 1000, -0.05),
    (cube_wave, (-2, 2), 10, 500, -0.05),
    (rastrigin, (-3, 3), 5, 1000, -0.05),
]


def run(f, ends, times, n_steps, alpha, gamma):
    """Return the chance of success at each of the authors' times."""
    low, high = ends
    clock = (high - low) / np.sqrt(2)  # our time over theirs
    box = [(low - (high - low) / N, high)] * 2  # so that the grid starts at `low`
    qhd = GradientQHD(
        alpha=alpha * clock / 2,
        beta=-((alpha * clock / 2) ** 2),
        gamma=gamma * clock,
        start=0,
        duration=clock * times[-1],
        resolution=N,
        n_steps=n_steps,
        scaling=None,
        snapshot_times=clock * times,
        refine=False,
    ).fit(Problem(lambda x: f(x) / clock**4, box, vectorized=True))
    values = f(np.array(np.meshgrid(*qhd.grid_, indexing="ij")))
    return (abs(qhd.snapshots_[:, values < values.min() + 1]) ** 2).sum(axis=1)


figure, panels = plt.subplots(2, 2, figsize=(8, 6), sharey=True, layout="constrained")
print(f"{'':16}  plain  both   gamma  alpha")
for ax, (f, ends, duration, n_steps, alpha) in zip(
    panels.flat, EXPERIMENTS, strict=True
):
    variants = {
        "plain QHD": (0, 0, "-"),
        "both terms": (alpha, GAMMA, "-"),
        "gamma alone": (0, GAMMA, "--"),
        "alpha alone": (alpha, 0, ":"),
    }
    times, finals = np.linspace(0, duration, 101), []
    for label, (*weights, style) in variants.items():
        success = run(f, ends, times, n_steps, *weights)
        ax.plot(times, success, style, label=label)
        finals.append(f"{success[-1]:.3f}")
    print(f"{f.__name__:16}", *finals, sep="  ")
    ax.set(title=f.__name__.replace("_", " "), xlabel="time", ylabel="success")
    ax.spines[["top", "right"]].set_visible(False)
panels[0, 0].legend(frameon=False)
figure.savefig("gradient_qhd.png")
