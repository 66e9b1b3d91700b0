"""Time the simulator's step beside loops built on library FFTs.

qhdopt is timed through a whole `fit`, with the evaluation of f and the history. The
peers are timed on their loops alone, and on fewer steps. One thread is set against one,
and then two against whichever of one and two suits each peer.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial, reduce

import numpy as np
from scipy import fft

from benchmarks.harness import (
    is_installed,
    median_seconds,
    parse_arguments,
    print_header,
    print_row,
)
from qhdopt import Problem, paper
from qhdopt.datasets import load_function

DT = 1e-3
# Points on an axis, axes and steps.
GRIDS = (
    (128, 2, 10_000),
    (256, 2, 10_000),
    (512, 2, 4000),
    (1024, 2, 2000),
    (64, 3, 4000),
)
QUICK_GRIDS = (128, 2, 1000), (256, 2, 500)


def weights(n_steps):
    """Sample the whole of the paper's schedule: libm's speed depends on the angle."""
    t = np.linspace(0, 10, n_steps, endpoint=False)
    return zip(DT * 2 / (1e-3 + t**3), DT * 2 * t**3, strict=True)


def line_energies(n):
    return (2 * np.pi * fft.fftfreq(n, 1 / n)) ** 2 / 2


def plain_loop(potential, n_threads, n_steps):
    kinetic = reduce(np.add.outer, [line_energies(len(potential))] * potential.ndim)
    psi = np.ones(potential.shape, dtype=complex)
    for a, b in weights(n_steps):
        psi = fft.fftn(np.exp(-1j * b * potential) * psi, workers=n_threads)
        psi = fft.ifftn(np.exp(-1j * a * kinetic) * psi, workers=n_threads)


def tuned_loop(potential, n_threads):
    """Return a loop with planned in-place FFTW, factored phases and no temporaries."""
    import pyfftw

    psi = pyfftw.empty_aligned(potential.shape, dtype=complex)
    plan = partial(pyfftw.FFTW, psi, psi, range(psi.ndim), threads=n_threads)
    forward, backward = plan(), plan("FFTW_BACKWARD")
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


def step_seconds(n, d, n_steps, peers):
    """Return each solver's time for a step, on one thread and on two."""
    axes = np.meshgrid(*[np.arange(1, n + 1) / (n + 1)] * d, indexing="ij")
    potential = make_problem(d)(np.reshape(axes, (d, -1)).T).reshape(axes[0].shape)
    few = max(10, n_steps // 200)
    seconds = {"qhdopt": [our_step(n, d, n_steps, n_threads=k) for k in (1, 2)]}
    for name, make_loop in peers.items():
        loops = (partial(make_loop(potential, k), few) for k in (1, 2))
        one, two = (median_seconds(loop, 3) / few for loop in loops)
        seconds[name] = [one, min(one, two)]
    return seconds


def compare_steps(grids):
    peers = {"plain loop": lambda *arguments: partial(plain_loop, *arguments)}
    if is_installed("pyfftw", "the tuned FFTW loop"):
        peers["tuned FFTW loop"] = tuned_loop
    times = {(n, d): step_seconds(n, d, n_steps, peers) for n, d, n_steps in grids}
    for k, title in enumerate(("one thread each", "two threads against their best")):
        print_header(
            title,
            *(f"{name}, us" for name in ("qhdopt", *peers)),
            "ns a cell",
            *(f"{name} / qhdopt" for name in peers),
        )
        for (n, d), seconds in times.items():
            ours, *theirs = (pair[k] for pair in seconds.values())
            microseconds = (round(1e6 * each) for each in (ours, *theirs))
            ratios = (each / ours for each in theirs)
            print_row(f"{n}^{d}", *microseconds, 1e9 * ours / n**d, *ratios)
    if (1024, 2) in times:
        large, small = (np.array(times[n, 2]["qhdopt"]) / n**2 for n in (1024, 256))
        print_header("cost of a cell", "one thread", "two threads")
        print_row("1024^2 / 256^2", *large / small)


def other_figures():
    print_header("figure", "value")
    single = our_step(256, 2, 5000, dtype="float32", n_threads=2)
    print_row("256^2 step, float32, two threads, us", 1e6 * single)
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
    quick = parse_arguments(argparse.ArgumentParser(description=__doc__)).quick
    compare_steps(QUICK_GRIDS if quick else GRIDS)
    if not quick:
        other_figures()
