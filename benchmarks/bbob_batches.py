"""What to evaluate on a surrogate's advice: BBOB with 8 workers and 20 batches.

QHD's shots are compared with the lowest wells of the same table, with draws from
exp(-table / T), and with uniform points. Each does so in the plan of `minimize`, and
*alone*, where it chooses every point.
"""

import argparse
from functools import partial

import bbob
import joblib
import numpy as np
from common import is_installed, parse_arguments, print_header, print_row
from controls import KINDS, replacing
from scipy import ndimage

N_WORKERS, N_BATCHES = 8, 20
TEMPERATURE = 0.1  # of the table's range


def tables(qhd, surrogate):
    """Return the cells and values of a grid, or those of each line of a mean field."""
    if hasattr(qhd, "potentials_"):
        return [
            (axis[:, None], table)
            for axis, table in zip(qhd.grid_, qhd.potentials_, strict=True)
        ]
    cells = np.stack(np.meshgrid(*qhd.grid_, indexing="ij"), -1)
    flat = cells.reshape(-1, cells.shape[-1])
    return [(flat, surrogate(flat).reshape(cells.shape[:-1]))]


class Shots:
    pass


class Wells:
    def _shots(self, qhd, surrogate):
        """Take the wells in order, and on lines mix those of the axes."""
        parts, count = [], len(qhd.samples_)
        for cells, table in (own := tables(qhd, surrogate)):
            is_well = table == ndimage.minimum_filter(table, 3, mode="nearest")
            order = np.lexsort((table.ravel(), ~is_well.ravel()))
            turns = np.arange(count)
            if len(own) > 1:
                turns = self._rng.integers(is_well.sum(), size=count) * (turns > 0)
            parts.append(cells[order[turns]])
        return np.hstack(parts)


class Boltzmann:
    def _shots(self, qhd, surrogate):
        parts = []
        for cells, table in tables(qhd, surrogate):
            heights = (table - table.min()).ravel() / (np.ptp(table) or 1.0)
            weights = np.exp(-heights / TEMPERATURE)
            parts.append(
                self._rng.choice(cells, len(qhd.samples_), p=weights / weights.sum())
            )
        return np.hstack(parts)


class Uniform:
    def _promising_points(self, view, count):
        return np.array([self._context.random_point(view) for _ in range(count)])


CHOOSERS = {one.__name__: one for one in (Shots, Wells, Boltzmann, Uniform)}


def score(chooser, is_alone, *case):
    names = "SurrogateShots", "SurrogateDescents"
    changes = {name: type(name, (CHOOSERS[chooser], KINDS[name]), {}) for name in names}
    if is_alone:
        changes |= {"SurrogateDescents": None, "SurrogateEvolutions": None}
    solver = partial(bbob.ours, minimize=replacing(**changes), workers=N_WORKERS)
    with joblib.parallel_config("threading"):
        f = bbob.run(solver, *case, N_WORKERS * N_BATCHES)
    return f.score(f.budget)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--choosers", nargs="+", choices=CHOOSERS, default=list(CHOOSERS)
    )
    parser.add_argument("--alone", action="store_true")
    bbob.add_cases(parser)
    arguments = parse_arguments(parser, instances=[1], variables=[2], jobs=1)
    if is_installed("ioh", "every BBOB function"):
        print_header(
            "chooser", *(f"{d} variables" for d in arguments.variables), "mean"
        )
        for name in arguments.choosers:
            means = bbob.by_size(partial(score, name, arguments.alone), arguments)
            print_row(name, *(f"{share:.3f}" for share in means))


if __name__ == "__main__":
    main()
