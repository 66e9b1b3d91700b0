"""H(t) = a(t) K + b(t) V, and the spaces that it acts on."""

from qhdopt.hamiltonians._hamiltonian import Hamiltonian

__all__ = ["Hamiltonian"]
