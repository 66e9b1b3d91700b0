"""How far a step in four variables is from what the processor allows, in ns a cell.

One limit is the time to read and write the state once. The other is the arithmetic, at
the rate of a large matrix product. To measure without AVX-512, set
NUMBA_CPU_NAME=haswell, NUMBA_CPU_FEATURES=+avx2,+fma and OPENBLAS_CORETYPE=Haswell.
"""

import argparse
import math

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import median_seconds, parse_arguments, print_header, print_row
from qhdopt._kernels.waves import TiledPropagator, periodic_tables

N_AXES, N_STEPS, ORDER = 4, 19, 1000
POTENTIAL_OPERATIONS = 24  # for a cell's phase, and its product with the amplitude


def step_seconds(n, clipped_share):
    axes = np.meshgrid(*[np.linspace(-5, 5, n)] * N_AXES, indexing="ij", sparse=True)
    potential = sum(x**4 - 16 * x**2 + 5 * x for x in axes)
    potential -= potential.min()
    potential = np.minimum(potential / np.quantile(potential, 1 - clipped_share), 1)
    tables = periodic_tables([np.fft.fftfreq(n) ** 2] * N_AXES, np.float64)
    psi = np.ones(potential.shape, complex)
    state = TiledPropagator(psi, potential, psi.shape, tables, np.float64, 1)
    angles = np.full(N_STEPS + 1, 0.3)
    state.advance(angles[:1], angles[:2])  # compiles
    return median_seconds(lambda: state.advance(angles[1:], angles)) / len(angles)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--resolution", type=int, default=32)
    n = parse_arguments(parser, resolution=16).resolution
    state, matrix = np.ones(2 * n**N_AXES), np.ones((ORDER, ORDER))
    streaming = median_seconds(lambda: np.negative(state, out=state)) / n**N_AXES
    with threadpool_limits(1):  # an operation is an addition, or a multiply-add
        operation = median_seconds(lambda: matrix @ matrix) / ORDER**3
    # A split-radix transform has 8/3 log2(n) - 16/9 operations a point, with
    # multiply-adds. An axis takes two, and a phase.
    along_axis = 2 * (8 / 3 * math.log2(n) - 16 / 9) + 4
    print_header("potential", "step", "streaming", "arithmetic", "step over the larger")
    for label, share, n_operations in [
        ("no plateau", 0, N_AXES * along_axis + POTENTIAL_OPERATIONS),
        ("99% on the plateau", 0.99, N_AXES / 2 * along_axis),  # where steps are joined
    ]:
        step, limits = (
            step_seconds(n, share) / n**N_AXES,
            (streaming, n_operations * operation),
        )
        print_row(label, *(1e9 * np.array([step, *limits])), step / max(limits))


if __name__ == "__main__":
    main()
