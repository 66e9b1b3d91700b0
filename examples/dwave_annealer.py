"""An annealer run, from the dry run to the result.

By default nothing leaves this machine: the dry run is for a model of a Pegasus chip,
and the shots come from an emulator. With --qpu both go to Leap, and you are asked
before any time is spent.
"""

import argparse

from dwave.system.testing import MockDWaveSampler

from qhdopt import DWaveQHD
from qhdopt.datasets import make_box_qp

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--qpu", action="store_true")
use_qpu = parser.parse_args().qpu

problem = make_box_qp(20, random_state=0)
chip = (
    "qpu" if use_qpu else MockDWaveSampler(topology_type="pegasus", topology_shape=[16])
)
qhd = DWaveQHD(sampler=chip, random_state=0, verbose=True)
print(qhd.dry_run(problem))

if not use_qpu:
    qhd.set_params(sampler="rotor")
elif input("Submit? [y/N] ").lower() != "y":
    raise SystemExit("Nothing was submitted.")
qhd.fit(problem)
print(f"{qhd.device_name_}: f = {qhd.fun_:.4f}")
print(
    f"{(qhd.values_ <= qhd.fun_ + 0.01).mean():.0%} of the shots came within 0.01 of it"
)
print(f"before refinement, their mean f was {problem(qhd.samples_).mean():.2f}")
print(f"{qhd.chain_break_fraction_:.1%} of the chains were broken")
