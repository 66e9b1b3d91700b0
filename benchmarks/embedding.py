"""Embed banded QPs, at 8 bits a variable, in full-size Pegasus and Zephyr graphs.

Give problem files to embed those in a perfect Pegasus P16 too. The paper used 2,630,
3,276 and 4,064 qubits for 50, 60 and 75 variables. With --largest, sizes go up in
steps of five until one fails.
"""

import argparse
import itertools
import time

import numpy as np
from common import print_header, print_row
from dwave.system.testing import MockDWaveSampler

from qhdopt import DWaveQHD
from qhdopt.datasets import load_problem, make_box_qp

CHIPS = {"pegasus": [16], "zephyr": [12, 4]}


def embed(problem, family, dead_share=0.0):
    topology = {"topology_type": family, "topology_shape": CHIPS[family]}
    qubits = MockDWaveSampler(**topology).nodelist
    dead = np.random.default_rng(0).choice(qubits, int(dead_share * len(qubits)), False)
    sampler = MockDWaveSampler(broken_nodes=dead.tolist(), **topology)
    label, started = (problem.name, family, f"{dead_share:.0%}"), time.perf_counter()
    try:
        plan = DWaveQHD(sampler=sampler, embedding_cache=False).dry_run(problem)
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
    arguments = parser.parse_args()
    print_header("problem", "chip", "dead qubits", "seconds", "qubits", "longest chain")
    for file in arguments.files:
        embed(load_problem(file), "pegasus")
    for family, n in itertools.product(CHIPS, [50, 60]):
        embed(make_box_qp(n, random_state=0), family, 0.01)
    for family in CHIPS if arguments.largest else ():
        for n in itertools.count(75, 5):
            if not embed(make_box_qp(n, random_state=0), family):
                break


if __name__ == "__main__":
    main()
