"""Write a schedule and an encoding, and use them as the built-in ones are used."""

import numpy as np

from qhdopt import QAA, QuadraticProblem
from qhdopt.encodings import Encoding
from qhdopt.schedules import Schedule


class CosineSchedule(Schedule):
    """An anneal that starts and ends gently."""

    drives_qubits = True

    def __init__(self, duration=20.0):
        self.duration = duration

    def weights(self, t):
        """Return a(t) and b(t)."""
        s = (1 - np.cos(np.pi * t / self.duration)) / 2
        return 1 - s, s


class FibonacciEncoding(Encoding):
    """Bits worth 1, 1, 2, 3, 5, ...: between Hamming's many qubits and binary's few."""

    def __init__(self, n_bits=5):
        self.n_bits = n_bits

    def precision(self):
        """Return each bit's share of the range."""
        worth = [1, 1]
        while len(worth) < self.n_bits:
            worth.append(worth[-1] + worth[-2])
        return np.divide(worth, sum(worth))


problem = QuadraticProblem([[4, -3], [-3, -1]], [0.5, 1], bounds=(-1, 1))
print("levels:", FibonacciEncoding().levels().round(2))
print("QUBO terms:", FibonacciEncoding().to_qubo(problem).matrix.nnz)

qaa = QAA(schedule=CosineSchedule(), encoding=FibonacciEncoding(), scaling="linear")
for duration in 1, 10, 100:
    qaa.set_params(schedule__duration=duration, random_state=0).fit(problem)
    loss = qaa.history_.expected_objective[-1]
    print(f"duration {duration:3}: E[f] = {loss:.3f}, best f = {qaa.fun_:.3f}")
