"""Check that `minimize`, with its defaults, reaches the known optima of box QPs.

Each folder needs an optima.csv, as for qp.py.
"""

import argparse
import time
from pathlib import Path

from common import GAP, print_header, print_row, read_family

from qhdopt import minimize

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folders", nargs="+", type=Path)
print_header("folder", "solved", "of", "slowest, s", "least share of shots")
for folder in parser.parse_args().folders:
    seconds, shares = [], []
    for problem in read_family(folder):
        minimize(problem, n_shots=1)  # compiles
        started = time.perf_counter()
        result = minimize(problem, random_state=0)
        seconds.append(time.perf_counter() - started)
        shares.append((result.estimator.values_ <= problem.minimum + GAP).mean())
    solved = sum(share > 0 for share in shares)
    print_row(folder.name, solved, len(shares), max(seconds), min(shares))
