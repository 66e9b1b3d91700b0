"""What a checkpoint adds to each call of a cheap function, and what resuming takes."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import parse_arguments, print_header, print_row
from qhdopt import minimize


def ripples(x):
    return float(x @ x + np.sin(5 * x).sum())


def microseconds(d, n_calls, path):
    """Return the processor's time for each call."""
    limits = {"max_evaluations": n_calls, "patience": None}
    started = time.process_time()
    minimize(ripples, [(-5, 5)] * d, random_state=0, checkpoint=path, **limits)
    return (time.process_time() - started) / n_calls * 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=100_000)
    parser.add_argument("--variables", nargs="+", type=int, default=[2, 10, 50])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parse_arguments(parser, calls=300, variables=[2], repeats=1)
    print_header(
        "variables", "no checkpoint, us", "writing", "resuming", "bytes a call"
    )
    for d in arguments.variables:
        times = []
        for _ in range(arguments.repeats):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "calls")
                runs = None, path, path
                times.append([microseconds(d, arguments.calls, one) for one in runs])
                size = path.stat().st_size / arguments.calls
        print_row(d, *(f"{value:.0f}" for value in (*np.min(times, axis=0), size)))


if __name__ == "__main__":
    main()
