"""Embed banded QPs, at 8 bits a variable, in full-size Pegasus and Zephyr graphs.

Give problem files to embed those in a perfect Pegasus P16 too. The paper used 2,630,
3,276 and 4,064 qubits for 50, 60 and 75 variables. With --largest, sizes go up in
steps of five until one fails. With --quick, the graphs are Pegasus P6 and Zephyr Z4.
"""

import argparse
import contextlib
import itertools
import time

import numpy as np

import qhdopt
from benchmarks.harness import is_installed, parse_arguments, print_header, print_row
from qhdopt.datasets import load_problem, make_box_qp

with contextlib.suppress(ModuleNotFoundError):
    from dwave.system.testing import MockDWaveSampler

CHIPS = {"pegasus": [16], "zephyr": [12, 4]}
QUICK_CHIPS = {"pegasus": [6], "zephyr": [4, 4]}


def embed(problem, family, chips, dead_share=0.0):
    topology = {"topology_type": family, "topology_shape": chips[family]}
    qubits = MockDWaveSampler(**topology).nodelist
    dead = np.random.default_rng(0).choice(qubits, int(dead_share * len(qubits)), False)
    sampler = MockDWaveSampler(broken_nodes=dead.tolist(), **topology)
    label, started = (problem.name, family, f"{dead_share:.0%}"), time.perf_counter()
    try:
        qhd = qhdopt.DWaveQHD(sampler=sampler, embedding_cache=False)
        plan = qhd.dry_run(problem)
    except ValueError:
        print_row(*label, time.perf_counter() - started, "none found", "")
        return False
    seconds = time.perf_counter() - started
    print_row(*label, seconds, plan.n_physical_qubits, plan.longest_chain)
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--largest", action="store_true")
    arguments = parse_arguments(parser)
    if not is_installed("dwave.system", "every embedding"):
        return
    chips, sizes, first_large = (
        (QUICK_CHIPS, [5, 8], 10) if arguments.quick else (CHIPS, [50, 60], 75)
    )
    print_header("problem", "chip", "dead qubits", "seconds", "qubits", "longest chain")
    for file in arguments.files:
        embed(load_problem(file), "pegasus", chips)
    for family, n in itertools.product(chips, sizes):
        embed(make_box_qp(n, random_state=0), family, chips, 0.01)
    for family in chips if arguments.largest else ():
        for n in itertools.count(first_large, 5):
            if not embed(make_box_qp(n, random_state=0), family, chips):
                break


if __name__ == "__main__":
    main()
