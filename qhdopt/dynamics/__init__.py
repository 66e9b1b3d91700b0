"""States that evolve and can be measured. All of it is private."""

from qhdopt.dynamics._dense import DenseState
from qhdopt.dynamics._evolution import (
    check_splitting,
    count_steps,
    merge_halves,
    split_steps,
)
from qhdopt.dynamics._gradient_ensemble import make_ensemble, probe_landscape
from qhdopt.dynamics._product_state import ProductState
from qhdopt.dynamics._row_lines import count_entries
from qhdopt.dynamics._spin_anneals import Anneal, anneal_free, anneal_pinned, reheat
from qhdopt.dynamics._state import WaveFunction, measure, measure_each_axis
from qhdopt.dynamics._tensor_train import TensorTrainState, Train, bond_sizes
from qhdopt.dynamics._trajectories import step_table
