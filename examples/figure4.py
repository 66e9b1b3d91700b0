"""Redraw the paper's figure 4: time-to-solution on random QPs.

The paper ran DW-QHD and DW-QAA on a D-Wave chip. Here they run on Ocean's rotor
emulator, and every time is this machine's, so the figure says nothing about a QPU.
The default takes three problems of two sizes. --full takes the paper's 160 problems of
four sizes, adds Sim-QHD and Sim-QAA, and runs for hours; it can be stopped and resumed.
"""

import argparse

import matplotlib.pyplot as plt

from qhdopt import Multistart, SemiclassicalQHD, minimize, paper, plotting
from qhdopt.analysis import compare
from qhdopt.datasets import make_box_qp

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--full", action="store_true")
parser.add_argument("--output", default="figure4.png")
arguments = parser.parse_args()

counts = {5: 10, 50: 50, 60: 50, 75: 50} if arguments.full else {5: 3, 25: 3}
shots = {"n_shots": 1000 if arguments.full else 100, "random_state": 0}
figure, panels = plt.subplots(
    len(counts) // 2, 2, figsize=(11, 1.9 * len(counts)), layout="constrained"
)
for (n_variables, count), ax in zip(counts.items(), panels.flat, strict=True):
    optimizers = {
        "DW-QHD (emulated)": paper.dw_qhd(**shots),
        "DW-QAA (emulated)": paper.dw_qaa(**shots),
        "TNC": Multistart(refine="tnc", **shots),
        "L-BFGS-B": Multistart(refine="l-bfgs-b", **shots),
        "SemiclassicalQHD": SemiclassicalQHD(**shots),
    }
    if arguments.full and n_variables == 5:
        optimizers["Sim-QHD (simulated)"] = paper.sim_qhd(**shots)
        optimizers["Sim-QAA (simulated)"] = paper.sim_qaa(**shots)
    problems = [make_box_qp(n_variables, random_state=k) for k in range(count)]
    for problem in problems:  # the best known value, not a proven one
        problem.minimum = minimize(problem, random_state=0).fun
    table = compare(
        optimizers, problems, cache="figure4-cache" if arguments.full else None
    )
    print(f"{n_variables} variables: the mean chance that a refined shot succeeds")
    print(table.groupby("optimizer", sort=False).success_probability.mean().to_string())
    plotting.plot_time_to_solution(table, ax=ax).set(title=f"{n_variables} variables")
figure.savefig(arguments.output, dpi=130)
