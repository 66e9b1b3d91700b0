"""Repeat the paper's study: four algorithms on 22 functions, and Levy's three phases.

Give a folder with the published figures to see them alongside: success.csv with the
columns function, qhd256, qaa128, nagd and sgd, and levy-three-phases.csv with t,
success, energy_ratio and level0.
"""

import argparse
import contextlib
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import (
    is_installed,
    parse_arguments,
    picture,
    print_header,
    print_row,
)
from qhdopt import paper
from qhdopt.analysis import compare, three_phases
from qhdopt.datasets import FUNCTION_NAMES, load_function

with contextlib.suppress(ModuleNotFoundError):
    import pandas as pd

QUICK_FUNCTIONS, QUICK_RESOLUTION, QUICK_SHOTS = FUNCTION_NAMES[:2], 32, 50


def draw(ours, theirs, path):
    """Draw a bar for each of our probabilities, and a mark for each reference."""
    with picture(path, 4, sharey=True) as panels:
        panels[0].figure.set_size_inches(9, 5.5)
        for ax, key in zip(panels, ours, strict=True):
            ax.barh(ours.index, ours[key], color="lightsteelblue", label="qhdopt")
            ax.plot(theirs[key][ours.index], ours.index, "k|", label="reference")
            ax.set(title=key.rstrip("0123456789").upper(), xlim=(-0.03, 1.03))
            ax.set(xlabel="chance of success", ylim=(len(ours), -1))
        place = {"loc": "outside lower center", "ncols": 2, "frameon": False}
        ax.figure.legend(*ax.get_legend_handles_labels(), **place)


def four_algorithms(folder, quick, path):
    names = QUICK_FUNCTIONS if quick else FUNCTION_NAMES
    fine, coarse = (QUICK_RESOLUTION, QUICK_RESOLUTION // 2) if quick else (256, 128)
    shots = {"n_shots": QUICK_SHOTS} if quick else {}
    presets = {
        f"qhd{fine}": paper.qhd(fine),
        f"qaa{coarse}": paper.qaa(coarse),
        "nagd": paper.nagd(random_state=0, **shots),
        "sgd": paper.sgd(random_state=0, **shots),
    }
    problems = [load_function(name, rescaled=True) for name in names]
    started = time.perf_counter()
    table = compare(presets, problems, workers=1 if quick else -1)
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
    for name in names:
        print_row(
            name,
            *(f"{t.loc[name, key]:.3f}" for key in presets for t in (ours, theirs)),
        )
    if path:
        draw(ours[list(presets)], theirs, path)
    if quick:
        print("\nThe references are left out: they are for the paper's sizes.")
    else:
        print("largest differences:", abs(ours - theirs).max().to_dict())


def levy_phases(folder, quick):
    qhd = paper.qhd(QUICK_RESOLUTION) if quick else paper.qhd()
    times = np.append(np.arange(0, 1, 0.1), np.arange(1, 10.5, 0.5))
    started = time.perf_counter()
    phases = three_phases(qhd, load_function("levy", rescaled=True), times)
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("published", nargs="?", type=Path)
    parser.add_argument("--picture")
    arguments = parse_arguments(parser)
    if arguments.quick and arguments.published:
        parser.error("the published figures are for the full run, not for --quick")
    if is_installed("pandas", "the four algorithms"):
        four_algorithms(arguments.published, arguments.quick, arguments.picture)
    levy_phases(arguments.published, arguments.quick)


if __name__ == "__main__":
    main()
