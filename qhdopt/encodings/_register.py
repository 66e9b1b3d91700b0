"""The qubits of one variable, and of all the variables of a problem."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.linalg import block_diag

from qhdopt._parameters import Parametrized
from qhdopt._validation import Flags, FloatArray, Indices, as_float_array
from qhdopt.encodings._models import QUBO

Bits = NDArray[np.int8]

ROUNDING = 1e-12  # of a level
_MOST_LEVELS = 2**20
_STRINGS_PER_BLOCK = 4096


class TableRules(NamedTuple):
    """How an encoding writes any function of one variable as linear in its bits.

    The function is a table of its values at the levels. This works for the encodings
    that have exactly one legal bit string for each level.
    """

    increments: FloatArray
    """At legal bits z, the function is ``table[0] + z @ increments @ table``."""
    violations: QUBO
    """Its energy is 0 at a legal bit string, and at least 1 at any other."""
    repairs: FloatArray
    """Sets of bits. For each illegal string, flipping some set lowers that."""
    penalty: float
    """The cost of a violation, as a multiple of the most that a repair can add to f."""


class Register:
    """The qubits of one variable. An encoding with illegal strings has a subclass.

    Attributes
    ----------
    origin, weights
        A legal bit string z stands for ``origin + weights @ z``.
    n_bits : int
        How many qubits there are.
    hopping : float
        The c such that -c (X_1 + ... + X_n) plays the part of -Laplacian / 2.
    """

    def __init__(
        self,
        encoding: Parametrized,
        origin: float,
        weights: FloatArray,
        hopping: float = 1.0,
    ) -> None:
        self.encoding, self.origin, self.weights = encoding, origin, weights
        self.n_bits, self.hopping = len(weights), hopping

    @cached_property
    def rules(self) -> TableRules | None:
        """None if every bit string is legal; a QUBO then needs a quadratic f."""
        return None

    @cached_property
    def codebook(self) -> tuple[FloatArray, Bits]:
        """The levels, and for each the bit string whose ones come earliest."""
        levels = np.array([self.origin], dtype=float)
        strings = np.zeros((1, self.n_bits), dtype=np.int8)
        for bit, weight in enumerate(self.weights):
            levels = np.append(levels, levels + weight)
            strings = np.tile(strings, (2, 1))
            strings[len(strings) // 2 :, bit] = 1
            order = np.argsort(levels, kind="stable")
            distinct = np.flatnonzero(np.diff(levels[order], prepend=-1) > ROUNDING)
            first = np.minimum.reduceat(order, distinct)
            levels, strings = levels[first], strings[first]
            if len(levels) > _MOST_LEVELS:
                raise ValueError(
                    f"{self.encoding!r} has more than {_MOST_LEVELS:,} levels. "
                    "Use fewer bits."
                )
        levels[levels > 1 - ROUNDING], levels[levels < ROUNDING] = 1.0, 0.0
        return levels, strings

    @cached_property
    def levels(self) -> FloatArray:
        """The values that the variable can take, in the unit interval."""
        return self.codebook[0]

    @cached_property
    def level_of(self) -> NDArray[np.intp]:
        """The index of the level that each bit string decodes to."""
        return np.concatenate(list(map(self._level_indices, self._strings())))

    @cached_property
    def is_illegal(self) -> Flags:
        """Whether each bit string needs repair."""
        return np.concatenate(list(map(self._needs_repair, self._strings())))

    @cached_property
    def choices(self) -> list[FloatArray]:
        """The legal bit strings: each joins one choice from every array here."""
        if self.rules is not None:
            return [self.codebook[1].astype(float)]
        return [np.array([[0.0], [1.0]])] * self.n_bits

    @cached_property
    def steps(self) -> FloatArray:
        """The smallest changes from one legal string to another."""
        return block_diag(*[np.diff(choice, axis=0) for choice in self.choices])

    def encode(self, points: FloatArray) -> Bits:
        """Return the bits of the grid points nearest to points of the unit box."""
        bits = self.codebook[1][self._nearest(points)]
        return bits.reshape(*points.shape[:-1], points.shape[-1] * self.n_bits)

    def decode(self, bits: ArrayLike) -> FloatArray:
        """Return the points of the unit box that bits stand for."""
        return self.levels[self._level_indices(self._split(bits))]

    def count_illegal(self, bits: ArrayLike) -> Any:
        """Count for each point the variables whose bit strings need repair."""
        return np.count_nonzero(self._needs_repair(self._split(bits)), axis=-1)

    def energies(self, table: FloatArray, axes: Sequence[int]) -> FloatArray:
        """Extend a table on the levels to all bit strings, as the QUBO extends f.

        In the result, each of `axes` is indexed by a bit string, read as a binary
        number with its first bit highest. The other axes are unchanged.
        """
        if (rules := self.rules) is None:
            indices = [
                self.level_of if axis in axes else np.arange(size)
                for axis, size in enumerate(table.shape)
            ]
            return table[np.ix_(*indices)]
        for axis in axes:
            table = _extend_to_all_strings(table, axis, rules.increments)
        repairs = rules.repairs.astype(int) @ 2 ** np.arange(self.n_bits)[::-1]
        repair_cost = max(
            abs(table.take(repair, axis) - table.take(0, axis)).max()
            for axis in axes
            for repair in repairs
        )
        violations = np.concatenate(list(map(rules.violations.energy, self._strings())))
        costs = rules.penalty * (repair_cost or 1.0) * violations
        for axis in reversed(axes):
            table += costs.reshape(-1, *[1] * (table.ndim - 1 - axis))
        return table

    def _needs_repair(self, strings: NDArray[Any]) -> Flags:
        """Tell for each bit string, along the last axis, whether it is illegal."""
        return np.zeros(strings.shape[:-1], dtype=bool)

    def _level_indices(self, strings: NDArray[Any]) -> Indices:
        """Return the index of the level that each bit string decodes to."""
        return self._nearest(self.origin + strings @ self.weights)

    def _nearest(self, values: FloatArray) -> Indices:
        return np.searchsorted((self.levels[:-1] + self.levels[1:]) / 2, values)

    def _split(self, bits: ArrayLike) -> FloatArray:
        """Cut each point's bits into one string for each variable."""
        array, width = np.atleast_1d(as_float_array("bits", bits)), self.n_bits
        if array.shape[-1] % width or not ((array == 0) | (array == 1)).all():
            raise ValueError(
                f"bits must be rows of 0 and 1, with {width} for each variable. For "
                "the spins s of an Ising model, give (1 - s) / 2."
            )
        return array.reshape(*array.shape[:-1], array.shape[-1] // width, width)

    def _strings(self) -> Iterator[NDArray[Any]]:
        """Yield all bit strings in counting order, a block at a time."""
        count, places = 2**self.n_bits, np.arange(self.n_bits)[::-1]
        for start in range(0, count, _STRINGS_PER_BLOCK):
            numbers = np.arange(start, min(start + _STRINGS_PER_BLOCK, count))
            yield numbers[:, None] >> places & 1


class Layout:
    """A register for each free variable, one after another in the bits of a point.

    Attributes
    ----------
    registers : list of Register
    slices : list of slice
        Where each register's bits are.
    n_bits : int
        The bits of all registers. Any further bits of a point are ignored.
    """

    def __init__(self, registers: list[Register]) -> None:
        self.registers = registers
        ends = np.cumsum([register.n_bits for register in registers]).tolist()
        self.slices = list(map(slice, [0, *ends], ends))
        self.n_bits: int = ends[-1]

    @cached_property
    def origins(self) -> FloatArray:
        """The point of the unit box at which all bits are 0."""
        return np.array([register.origin for register in self.registers])

    @cached_property
    def weights(self) -> sparse.csr_array:
        """The matrix such that legal bits z stand for ``origins + weights @ z``."""
        return block_diagonal([register.weights[None] for register in self.registers])

    def decode(self, bits: Bits) -> FloatArray:
        """Return the points of the unit box that bits stand for."""
        return np.hstack([each.decode(part) for each, part in self._runs(bits)])

    def is_illegal(self, bits: Bits) -> Flags:
        """Tell for each point whether a variable's string needs repair."""
        runs = self._runs(bits)
        return sum(each.count_illegal(part) for each, part in runs) > 0

    def _runs(self, bits: Bits) -> Iterator[tuple[Register, Bits]]:
        """Group neighbouring variables that share a register, to decode in one go."""
        start = 0
        for register, run in groupby(self.registers):
            stop = start + register.n_bits * len(list(run))
            yield register, bits[:, start:stop]
            start = stop


def block_diagonal(blocks: Sequence[Any]) -> sparse.csr_array:
    """Return the blocks along a diagonal, without their zeros."""
    matrix = sparse.csr_array(sparse.block_diag(list(map(sparse.coo_array, blocks))))
    matrix.eliminate_zeros()
    return matrix


def _extend_to_all_strings(
    table: FloatArray, axis: int, increments: FloatArray
) -> FloatArray:
    """Let each bit add its increment, whatever the other bits are."""
    extended = table.take([0], axis)
    for bit in increments[::-1]:
        added = sum(bit[k] * table.take([k], axis) for k in np.flatnonzero(bit))
        extended = np.concatenate([extended, extended + added], axis)
    return extended
