"""What to evaluate on a surrogate's advice: BBOB with 8 workers and 20 batches.

QHD's shots are compared with the lowest wells of the same table, with draws from
exp(-table / T), and with uniform points. Each does so in the plan of `minimize`, and
*alone*, where it chooses every point.
"""

import argparse
from functools import partial

import joblib
import numpy as np
from scipy import ndimage

from benchmarks.functions import bbob
from benchmarks.harness import (
    KINDS,
    is_installed,
    parse_arguments,
    print_header,
    print_row,
    replacing,
)
from qhdopt import MeanFieldQHD, Problem, QHDSimulator
from qhdopt.evaluation import view_of
from qhdopt.schedules import GeometricSchedule

N_WORKERS, N_BATCHES = 8, 20


class Shots:
    def _draw(self, surrogate, best, count):
        problem = Problem(
            lambda x: surrogate(x.T), [(0, 1)] * len(best), vectorized=True
        )
        kind = partial(MeanFieldQHD, first_anchor=best, n_renewals=1)
        return self._context.fit(
            QHDSimulator if len(best) <= 4 else kind,
            view_of(problem),
            resolution=self._resolution,
            schedule=GeometricSchedule(4, start_ratio=0.1, end_ratio=3e-3),
            n_steps=80,
            n_shots=count,
        ).samples_


class Wells:
    def _draw(self, surrogate, best, count):
        """Take the wells in order, and on lines mix those of the axes."""
        parts, turns = [], np.arange(count)
        for cells, table in self._tables(surrogate, best):
            grid = table.reshape([self._resolution] * cells.shape[1])
            is_well = grid == ndimage.minimum_filter(grid, 3, mode="nearest")
            if cells.shape[1] < len(best):
                turns = np.append(0, self._rng.integers(is_well.sum(), size=count - 1))
            parts.append(cells[np.lexsort((table, ~is_well.ravel()))[turns]])
        return np.hstack(parts)


class Boltzmann:
    """The default."""


class Uniform:
    def promising_points(self, view, count):
        return np.array([self._context.random_point(view) for _ in range(count)])


CHOOSERS = {one.__name__: one for one in (Shots, Wells, Boltzmann, Uniform)}


def score(chooser, is_alone, *case):
    names = "SurrogateDraws", "SurrogateDescents"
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
    arguments = parse_arguments(parser, **bbob.QUICK)
    if is_installed("ioh", "every BBOB function"):
        print_header("chooser", "share of targets")
        for name in arguments.choosers:
            scores = bbob.on_each_case(partial(score, name, arguments.alone), arguments)
            print_row(name, scores.mean())


if __name__ == "__main__":
    main()
