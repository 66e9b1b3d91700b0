"""
Fitting a curve
===============

Fit two close tones to a noisy signal, where least squares has many local minima.

A local solver from a fair guess settles on the wrong pair. `~qhdopt.least_squares`
needs only the bounds. It notices that the four amplitudes enter linearly, solves for
them, and searches the two frequencies. Its result gives error bars as SciPy's does.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize

import qhdopt

rng = np.random.default_rng(0)
t = np.sort(rng.uniform(0, 4, 120))
signal = np.sin(2 * np.pi * 3.1 * t + 0.4) + 0.6 * np.sin(2 * np.pi * 3.7 * t - 1.0)
signal += 0.3 * rng.normal(size=t.size)


def tones(parameters, times):
    frequencies, amplitudes = parameters[:2], parameters[2:]
    angles = 2 * np.pi * np.outer(times, frequencies)
    return np.hstack([np.sin(angles), np.cos(angles)]) @ amplitudes


def residuals(parameters):
    return tones(parameters, t) - signal


local = optimize.least_squares(residuals, [2.5, 4.5, 1, 1, 1, 1])
result = qhdopt.least_squares(residuals, [(1, 6)] * 2 + [(-5, 5)] * 4, random_state=0)
variance = 2 * result.cost / (len(t) - len(result.x))
errors = np.sqrt(variance * np.linalg.inv(result.jac.T @ result.jac).diagonal())
order = result.x[:2].argsort()
print("true frequencies  [3.1  3.7 ]")
print(f"local solver      {np.sort(local.x[:2]).round(2)}, cost {local.cost:.1f}")
print(f"least_squares     {result.x[order].round(2)}, cost {result.cost:.1f}")
print(f"its error bars    {errors[order].round(3)}")

figure, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
times = np.linspace(0, 4, 600)
ax.plot(t, signal, "k.", label="signal", zorder=3)
ax.plot(times, tones(local.x, times), "C1", label="local solver")
ax.plot(times, tones(result.x, times), "C0", label="qhdopt.least_squares")
ax.set(xlabel="time", ylabel="signal")
figure.legend(loc="outside upper center", ncols=3, frameon=False)
figure.savefig("curve_fit.png")
