"""Repeat the paper's study: four algorithms on 22 functions, and Levy's three phases.

Give a folder with the published figures to see them alongside: success.csv with the
columns function, qhd256, qaa128, nagd and sgd, and levy-three-phases.csv with t,
success, energy_ratio and level0.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_header, print_row

from qhdopt import paper
from qhdopt.analysis import compare, three_phases
from qhdopt.datasets import FUNCTION_NAMES, load_function


def four_algorithms(folder):
    presets = {
        "qhd256": paper.qhd(),
        "qaa128": paper.qaa(),
        "nagd": paper.nagd(random_state=0),
        "sgd": paper.sgd(random_state=0),
    }
    problems = [load_function(name, rescaled=True) for name in FUNCTION_NAMES]
    started = time.perf_counter()
    table = compare(presets, problems, n_jobs=-1)
    print(f"the study took {time.perf_counter() - started:.0f} s")
    slowest = (table.time_per_shot * table.n_shots).groupby(table.optimizer).max()
    print("slowest fits, s:", slowest.round(2).to_dict())

    ours = table.pivot(
        index="problem", columns="optimizer", values="success_probability"
    )
    theirs = (
        pd.read_csv(folder / "success.csv", index_col=0) if folder else ours * np.nan
    )
    print_header(
        "function", *(f"{key}{tag}" for key in presets for tag in ("", " (ref.)"))
    )
    for name in FUNCTION_NAMES:
        print_row(
            name,
            *(f"{t.loc[name, key]:.3f}" for key in presets for t in (ours, theirs)),
        )
    print("largest differences:", abs(ours - theirs).max().to_dict())


def levy_phases(folder):
    times = np.append(np.arange(0, 1, 0.1), np.arange(1, 10.5, 0.5))
    started = time.perf_counter()
    phases = three_phases(paper.qhd(), load_function("levy", rescaled=True), times)
    print(f"\n{len(times)} times took {time.perf_counter() - started:.0f} s")
    print(f"limit {phases.semiclassical_limit:.4f}, boundaries {phases.boundaries}")
    if folder:
        theirs = pd.read_csv(folder / "levy-three-phases.csv")
        for column, ours in [
            ("energy_ratio", phases.energy_ratio),
            ("level0", phases.spectrum[:, 0]),
            ("success", phases.success_probability),
        ]:
            print(
                f"{column}: largest difference {abs(ours - theirs[column]).max():.1e}"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("published", nargs="?", type=Path)
    published = parser.parse_args().published
    four_algorithms(published)
    levy_phases(published)
