"""Draw what QHD's rounds add to `minimize`, from the tables in docs/benchmarks.md.

It measures nothing. Those tables come from bbob.py, constrained.py and binary.py.
"""

import argparse
from pathlib import Path

from common import is_installed, parse_arguments, picture, print_header, print_row

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"


def figure_in(row, column):
    """Return the last number of the cell in that row and column of some table."""
    header = []
    for line in PAGE.read_text(encoding="utf-8").splitlines():
        cells = [cell.strip(" *") for cell in line.split("|")[1:-1]]
        header = cells if not (header and cells) else header
        if cells[:1] == [row] and column in header:
            return float(cells[header.index(column)].split()[-1])
    raise KeyError(f"No table of {PAGE.name} has the row {row!r} and {column!r}.")


PANELS = {
    "BBOB: share of targets": {
        "with QHD": ("`minimize`", "mean"),
        "lowest cells": ("control: each table's lowest cell", "mean"),
        "uniform points": ("control: uniform samples", "mean"),
    },
    "QCQ: share of good starts": {
        "trajectories": ("QCQ", "`SemiclassicalQHD`'s shots"),
        "random starts": ("QCQ", "random starts"),
    },
    "Max-Cut: shortfall (less is better)": {
        "trajectories": ("total", "`minimize`"),
        "random spins": ("total", "control: no trajectories"),
    },
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture")
    arguments = parse_arguments(parser)
    tables = {
        title: {label: figure_in(*place) for label, place in bars.items()}
        for title, bars in PANELS.items()
    }
    print_header("measure", "method", "value")
    for title, bars in tables.items():
        for label, value in bars.items():
            print_row(title, label, value)
    if is_installed("matplotlib", "the picture"):
        with picture(arguments.picture, len(tables)) as panels:
            for ax, (title, bars) in zip(panels, tables.items(), strict=True):
                ax.bar_label(
                    ax.bar(bars.keys(), bars.values(), color=["C0", "0.7", "0.7"])
                )
                ax.set(title=title)


if __name__ == "__main__":
    main()
