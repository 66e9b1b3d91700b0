"""Time the simulator's step beside loops built on library FFTs.

qhdopt is timed through a whole `fit`, with the evaluation of f and the history. The
peers are timed on their loops alone, and on fewer steps.
"""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial, reduce

import numpy as np
import pyfftw
from common import median_seconds, print_header, print_row
from scipy import fft

from qhdopt import Problem, paper
from qhdopt.datasets import load_function

DT = 1e-3


def weights(n_steps):
    """Sample the whole of the paper's schedule: libm's speed depends on the angle."""
    t = np.linspace(0, 10, n_steps, endpoint=False)
    return zip(DT * 2 / (1e-3 + t**3), DT * 2 * t**3, strict=True)


def line_energies(n):
    return (2 * np.pi * fft.fftfreq(n, 1 / n)) ** 2 / 2


def plain_loop(potential, n_steps):
    kinetic = reduce(np.add.outer, [line_energies(len(potential))] * potential.ndim)
    psi = np.ones(potential.shape, dtype=complex)
    for a, b in weights(n_steps):
        psi = fft.fftn(np.exp(-1j * b * potential) * psi)
        psi = fft.ifftn(np.exp(-1j * a * kinetic) * psi)


def tuned_loop(potential):
    """Return a loop with planned in-place FFTW, factored phases and no temporaries."""
    psi = pyfftw.empty_aligned(potential.shape, dtype=complex)
    plan = partial(pyfftw.FFTW, psi, psi, range(psi.ndim))
    forward, backward = min(
        (
            (plan(threads=n), plan("FFTW_BACKWARD", threads=n))
            for n in range(1, os.cpu_count() + 1)
        ),
        key=lambda pair: median_seconds(pair[0].execute),
    )
    angles, phases = np.empty_like(potential), np.empty_like(psi)
    energies = line_energies(len(psi))

    def loop(n_steps):
        psi[...] = 1
        for a, b in weights(n_steps):
            np.multiply(potential, -b, out=angles)
            np.cos(angles, out=phases.real)
            np.sin(angles, out=phases.imag)
            np.multiply(psi, phases, out=psi)
            forward.execute()
            line = np.exp(-1j * a * energies) / len(psi)
            for axis in range(psi.ndim):
                np.multiply(psi, line.reshape(-1, *[1] * axis), out=psi)
            backward.execute()

    return loop


def make_problem(d):
    if d == 2:
        return load_function("levy", rescaled=True)
    return Problem(lambda x: np.sin(9 * x).sum(0) / d, [(0, 1)] * d, vectorized=True)


def our_step(n, d, n_steps, **parameters):
    qhd = paper.qhd(n, duration=n_steps * DT, **parameters)
    return median_seconds(partial(qhd.fit, make_problem(d)), repeats=3) / n_steps


def compare_steps():
    print_header(
        "grid",
        "plain loop, us",
        "tuned FFTW loop, us",
        "qhdopt, us",
        "ns a cell",
        "plain / qhdopt",
        "FFTW / qhdopt",
    )
    sizes = (128, 2, 10_000), (256, 2, 10_000), (512, 2, 2000), (1024, 2, 1000)
    for n, d, n_steps in (*sizes, (64, 3, 2000)):
        axes = np.meshgrid(*[np.arange(1, n + 1) / (n + 1)] * d, indexing="ij")
        potential = make_problem(d)(np.reshape(axes, (d, -1)).T).reshape(axes[0].shape)
        few = n_steps // 100
        plain = median_seconds(partial(plain_loop, potential, few), 3) / few
        tuned = median_seconds(partial(tuned_loop(potential), few), 3) / few
        ours = our_step(n, d, n_steps)
        microseconds = (round(1e6 * seconds) for seconds in (plain, tuned, ours))
        print_row(
            f"{n}^{d}", *microseconds, 1e9 * ours / n**d, plain / ours, tuned / ours
        )


def other_figures():
    print_header("figure", "value")
    print_row("256^2 step, one thread, us", 1e6 * our_step(256, 2, 5000, n_threads=1))
    print_row("256^2 step, float32, us", 1e6 * our_step(256, 2, 5000, dtype="float32"))
    for n, d in (256, 2), (1024, 2), (64, 3):
        tracemalloc.start()
        qhd = paper.qhd(n, duration=1).fit(make_problem(d))
        copies = tracemalloc.get_traced_memory()[1] / qhd.wave_function_.nbytes
        tracemalloc.stop()
        print_row(f"{n}^{d} peak memory, copies of the state", copies)
    script = (
        "from qhdopt import QHDSimulator, datasets;"
        "print(QHDSimulator().fit(datasets.load_function('levy')).timings_.compile)"
    )
    with tempfile.TemporaryDirectory() as cache:
        for label in ("first use compiles, s", "a later process loads, s"):
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            output = subprocess.check_output(
                [sys.executable, "-c", script], env=environment
            )
            print_row(label, float(output))


if __name__ == "__main__":
    compare_steps()
    other_figures()
