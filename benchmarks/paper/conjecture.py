"""Test the conjecture that the ideal anneal beats the annealer at 50 to 75 variables.

`paper.tensor_qhd` runs on instances of `make_box_qp`, at several bond dimensions. A
shot succeeds if TNC takes it within 0.01 of the best known value. The control is TNC
from random starts. Give the authors' table of results to see their quartiles too; its
instances are others of the same kind.
"""

import argparse
import contextlib
import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from benchmarks.harness import (
    GAP,
    is_installed,
    parse_arguments,
    print_header,
    print_row,
)
from qhdopt import Multistart, minimize, paper
from qhdopt.datasets import make_box_qp

with contextlib.suppress(ModuleNotFoundError):
    import pandas as pd


def measure(n_variables, seed, arguments):
    """Return each method's success, and the truncation error of those that have one."""
    problem = make_box_qp(n_variables, random_state=seed)
    methods = {"TNC": Multistart(refine="tnc")}
    for bond in arguments.bonds:
        methods[f"bond {bond}"] = paper.tensor_qhd(bond, n_steps=arguments.steps)
    fits = {
        name: method.set_params(random_state=0, n_threads=1).fit(problem)
        for name, method in methods.items()
    }
    best = min(
        minimize(problem, random_state=0).fun, *(fit.fun_ for fit in fits.values())
    )
    success = {name: np.mean(fit.values_ <= best + GAP) for name, fit in fits.items()}
    errors = [
        f"{fits[f'bond {bond}'].truncation_error_:.3f}" for bond in arguments.bonds
    ]
    print_row(n_variables, seed, *success.values(), " ".join(errors))
    return success


def quartiles(values):
    return " ".join(f"{value:.3f}" for value in np.quantile(values, [0.25, 0.5, 0.75]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "published", nargs="?", help="with variables, solver and success"
    )
    parser.add_argument("--sizes", type=int, nargs="+", default=[50, 75])
    parser.add_argument("--instances", type=int, default=10)
    parser.add_argument("--bonds", type=int, nargs="+", default=[2, 4, 8])
    parser.add_argument("--steps", type=int, default=5000)
    arguments = parse_arguments(parser, sizes=[6], instances=2, bonds=[2, 4], steps=500)
    if not is_installed("pandas", "every table"):
        return
    warnings.simplefilter("ignore", ConvergenceWarning)  # the errors are in the table

    print_header(
        "variables",
        "seed",
        "TNC",
        *(f"bond {b}" for b in arguments.bonds),
        "truncation errors",
    )
    tables = {
        size: pd.DataFrame(
            [measure(size, seed, arguments) for seed in range(arguments.instances)]
        )
        for size in arguments.sizes
    }
    print_header("method", *(f"quartiles at {size}" for size in tables))
    for name in tables[arguments.sizes[0]]:
        print_row(name, *(quartiles(table[name]) for table in tables.values()))
    if arguments.published:
        success = (
            pd.read_csv(arguments.published).groupby(["solver", "variables"]).success
        )
        for name in "DW-QHD", "DW-QAA", "TNC":
            cells = [quartiles(success.get_group((name, size))) for size in tables]
            print_row(f"{name}, published", *cells)


if __name__ == "__main__":
    main()
