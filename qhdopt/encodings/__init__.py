"""Real variables as qubits, and objectives as QUBO and Ising models."""

from qhdopt.encodings._base import Encoding, check_encoding, register_of
from qhdopt.encodings._linear import CountingEncoding, HammingEncoding, Radix2Encoding
from qhdopt.encodings._models import QUBO, Ising
from qhdopt.encodings._objective import box_qubo
from qhdopt.encodings._one_hot import OneHotEncoding
from qhdopt.encodings._penalties import Penalty, check_linear
from qhdopt.encodings._register import Layout, Register
from qhdopt.encodings._unary import UnaryEncoding
from qhdopt.encodings._whole_problem import EncodedProblem, encode_problem

__all__ = [
    "QUBO",
    "Encoding",
    "HammingEncoding",
    "Ising",
    "OneHotEncoding",
    "Radix2Encoding",
    "UnaryEncoding",
]
