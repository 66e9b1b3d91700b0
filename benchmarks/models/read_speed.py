"""The time and memory that reading a large MPS file takes, beside HiGHS.

Usage: python -m benchmarks.models.read_speed [MEGABYTES ...]
"""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.harness import is_installed, parse_arguments, print_header, print_row

BYTES_PER_COLUMN = 378
ROWS_PER_COLUMN = 8


def mps_lines(n, is_bounded):
    """Yield a sparse QP, one entry a line. Without bounds, the rows imply them."""
    rng, m = np.random.default_rng(0), n // 2
    yield from ("NAME sparse", "ROWS", " N  cost")
    yield from (f" L  r{i}" for i in range(m))
    yield "COLUMNS"
    for j in range(n):
        yield f"    x{j:<8} cost      {rng.normal():.6f}"
        for i in set(rng.integers(m, size=ROWS_PER_COLUMN).tolist()):
            yield f"    x{j:<8} r{i:<8} {rng.uniform(0.1, 1):.6f}"
    yield "RHS"
    yield from (f"    rhs       r{i:<8} {rng.uniform(5, 9):.6f}" for i in range(m))
    if is_bounded:
        yield "BOUNDS"
        yield from (f" UP bound     x{j:<8} 4" for j in range(n))
    yield "QUADOBJ"
    yield from (f"    x{j:<8} x{j:<8} {rng.uniform(1, 2):.6f}" for j in range(n))
    yield "ENDATA"


def qhdopt_reader():
    from qhdopt.io import load_problem

    return load_problem


def highs_reader():
    import highspy

    highs = highspy.Highs()
    highs.silent()
    return highs.readModel


def measure(make_reader, path):
    """Return the CPU seconds of one reading, and the peak megabytes of the process."""
    read = make_reader()
    start = time.process_time()
    read(str(path))
    seconds = time.process_time() - start
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000


def in_new_process(*arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("megabytes", nargs="*", type=float)
    arguments = parse_arguments(parser)
    sizes = arguments.megabytes or ([0.5] if arguments.quick else [12.5, 50])
    peers = {"HiGHS, s": highs_reader} if is_installed("highspy", "HiGHS") else {}
    print_header("MB", "variables", "upper bounds", "qhdopt, s", "peak MB", *peers)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.mps")
        for megabytes in sizes:
            n = int(megabytes * 1e6 / BYTES_PER_COLUMN)
            for is_bounded in True, False:
                with path.open("w") as file:
                    file.writelines(f"{line}\n" for line in mps_lines(n, is_bounded))
                print_row(
                    path.stat().st_size / 1e6,
                    f"{n:,}",
                    "given" if is_bounded else "derived",
                    *in_new_process(qhdopt_reader, path),
                    *(in_new_process(peer, path)[0] for peer in peers.values()),
                )


if __name__ == "__main__":
    main()
