"""Fit two close tones to a noisy signal, where least squares has many local minima.

The amplitudes enter linearly and are solved for, so only the two frequencies are
searched. A local solver from a fair guess settles on the wrong pair.
"""

import numpy as np
from scipy import optimize

import qhdopt

rng = np.random.default_rng(0)
t = np.sort(rng.uniform(0, 4, 120))
signal = np.sin(2 * np.pi * 3.1 * t + 0.4) + 0.6 * np.sin(2 * np.pi * 3.7 * t - 1.0)
signal += 0.3 * rng.normal(size=t.size)


def squared_error(frequencies):
    angles = 2 * np.pi * np.outer(t, frequencies)
    basis = np.hstack([np.sin(angles), np.cos(angles)])
    amplitudes = np.linalg.lstsq(basis, signal)[0]
    return np.sum((basis @ amplitudes - signal) ** 2)


bounds = [(1, 6), (1, 6)]
local = optimize.minimize(squared_error, [2.5, 4.5], bounds=bounds)
result = qhdopt.minimize(squared_error, bounds, random_state=0)
print("true frequencies  [3.1  3.7 ]")
print(f"local solver      {np.sort(local.x).round(2)}, error {local.fun:.1f}")
print(f"minimize          {np.sort(result.x).round(2)}, error {result.fun:.1f}")
