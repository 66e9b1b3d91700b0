"""H(t) = a(t) K + b(t) V, and the spaces that it acts on."""

from qhdopt.hamiltonians._chain import IDENTITY, ChainPotential
from qhdopt.hamiltonians._choice import (
    Resolution,
    check_grid,
    check_resolution_parameter,
    grid_for,
    grid_shape,
    space_for,
)
from qhdopt.hamiltonians._grid_distances import negligible_excesses
from qhdopt.hamiltonians._hamiltonian import Hamiltonian
from qhdopt.hamiltonians._kinetic import (
    Kinetic,
    Laplacian,
    SymmetricField,
    TransverseField,
)
from qhdopt.hamiltonians._qubit_spaces import QubitRegister
from qhdopt.hamiltonians._spaces import (
    NO_INTEGERS,
    IntegerAxes,
    Rates,
    Space,
    integer_axes,
)
from qhdopt.hamiltonians._spectral_grid import SpectralGrid, line_roughness
from qhdopt.hamiltonians._table import SCALINGS, Table, clip_lines
from qhdopt.hamiltonians._terms import (
    ExtraTerms,
    Potential,
    Term,
    check_extra_terms,
    tabulate_terms,
)

__all__ = ["Hamiltonian"]
