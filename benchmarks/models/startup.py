"""How long the command keeps its user waiting, in seconds.

A first-ever run has an empty cache of kernels, so it includes compiling. With
--against, another checkout of qhdopt is timed in the same run.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import qhdopt
from benchmarks.harness import median_seconds, parse_arguments, print_header, print_row

MODELS = {
    "box.in": "3\n1 -2 1\n2 -3 1\n-3 -1 2\n1 2 -4\n",
    "ring.maxcut": "4 6\n1 2 1\n2 3 1\n3 4 1\n4 1 1\n1 3 1\n2 4 1\n",
    "rows.lp": "Minimize\n obj: x - y + [ 2 x * y - y ^ 2 ] / 2\nSubject To\n"
    " c: x + 2 y <= 3\nBounds\n x <= 2\n y <= 2\nEnd\n",
    "knapsack.lp": "Maximize\n obj: 3 x + 4 y + 2 z\nSubject To\n"
    " c: 2 x + 3 y + z <= 4\nBinary\n x y z\nEnd\n",
}
# This one is too large to do without the kernels.
MODELS["larger.lp"] = (
    f"Minimize\n obj: [ {' + '.join(f'2 x{k} * x{k + 1}' for k in range(12))} ] / 2\n"
    f"Subject To\n c: {' + '.join(f'x{k}' for k in range(13))} = 9\nBounds\n"
    + "".join(f" x{k} <= 1\n" for k in range(13))
    + "End\n"
)


def call(checkout, folder, arguments, cache=None):
    """Run the command, and return its exit status."""
    changes = {"PYTHONPATH": str(checkout.resolve())}
    if cache:
        changes["NUMBA_CACHE_DIR"] = cache
    command = [sys.executable, "-m", "qhdopt", *arguments.split()]
    environment = os.environ | changes
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True
    ).returncode


def first_and_second(checkout, folder, model):
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            started = time.perf_counter()
            if call(checkout, folder, f"solve {model} --quiet", cache):
                return "refused"
            seconds.append(time.perf_counter() - started)
    return f"{seconds[0]:.1f}, then {seconds[1]:.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    arguments = parse_arguments(parser)
    checkouts = {"this checkout": Path(qhdopt.__file__).parents[1]}
    if arguments.against:
        checkouts["the other"] = arguments.against
    print_header("qhdopt ...", *checkouts)
    with tempfile.TemporaryDirectory() as folder:
        for text in "--version", "--help", "solve levy --sed 1":
            timers = [partial(call, path, folder, text) for path in checkouts.values()]
            print_row(text, *map(median_seconds, timers))
        for name in list(MODELS)[: 1 if arguments.quick else None]:
            Path(folder, name).write_text(MODELS[name])
            cells = [
                first_and_second(path, folder, name) for path in checkouts.values()
            ]
            print_row(f"solve {name}", *cells)


if __name__ == "__main__":
    main()
