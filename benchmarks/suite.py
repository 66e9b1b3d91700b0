"""Run the 22 functions with QHDSimulator's defaults and with the paper's settings.

Give it the authors' success probabilities, as a CSV file with the columns `function`
and `qhd256`, to see how far the paper's settings are from them.
"""

import argparse
import csv
from pathlib import Path

import numpy as np
from common import print_header, print_row

from qhdopt import QHDSimulator, paper
from qhdopt.datasets import FUNCTION_NAMES, load_function


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("published", nargs="?", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    lines = arguments.published.read_text().splitlines() if arguments.published else []
    published = {row["function"]: float(row["qhd256"]) for row in csv.DictReader(lines)}

    QHDSimulator().fit(load_function("levy"))  # compiles
    print_header(
        "function",
        "default: success",
        "worst fun_ - minimum",
        "slowest fit, s",
        "paper: success",
        "distance from published",
    )
    rows = []
    for name in FUNCTION_NAMES:
        problem = load_function(name)
        fits = [
            QHDSimulator(random_state=k).fit(problem) for k in range(arguments.seeds)
        ]
        preset = paper.qhd().fit(load_function(name, rescaled=True))
        success = preset.history_.success_probability[-1]
        rows.append(
            (
                fits[0].history_.success_probability[-1],
                max(fit.fun_ for fit in fits) - problem.minimum,
                max(fit.timings_.total for fit in fits),
                success,
                abs(success - published.get(name, np.nan)),
            )
        )
        print_row(name, *rows[-1])
    print_row("mean", *np.mean(rows, axis=0))
    print_row("largest", *np.max(rows, axis=0))


if __name__ == "__main__":
    main()
