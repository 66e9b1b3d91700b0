"""Compiled classical trajectories in a quadratic potential.

Layout. A block holds 32 trajectories in single precision, as ``positions[variable,
trajectory]``, so a variable is a group of four SIMD vectors and each entry of Q
serves 32 trajectories. Positions are measured from the centre of the unit box.

A step updates the velocity and position of one variable after another, each with the
new positions of those before it, as Gauss-Seidel does. Unlike moving all at once, this
stays stable however large Q's largest eigenvalue is, and it needs one pass over memory.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from qhdopt._kernels.runtime import PackedMatrix, helper, inlined, kernel, simd
from qhdopt._kernels.runtime.simd import load, splat, store, where_less

BLOCK = 32
_VARIABLES_IN_CACHE = 4096
_LOOK_AHEAD = 6  # variables
Group = tuple[Any, Any, Any, Any]


class Block(NamedTuple):
    """The state of 32 trajectories."""

    positions: NDArray[Any]  # (variables, 32)
    velocities: NDArray[Any]  # the same; the distance moved in a step
    generators: NDArray[Any]  # (32,): the bits of each trajectory's random state


class Field(NamedTuple):
    """The potential, whose gradient is ``Q @ x + linear``."""

    Q: PackedMatrix
    linear: NDArray[Any]
    mobility: NDArray[Any]  # the inverse masses
    concavity: NDArray[Any]  # the part of Q's diagonal that exerts no force


class Step(NamedTuple):
    """The coefficients of one step: v = damping v - force gradient - pull x + noise."""

    damping: Any
    force: Any
    pull: Any
    noise: Any  # times a uniform number in [-2^31, 2^31)


@inlined
def read_group(array: NDArray[Any], i: int) -> Group:
    at = 4 * i
    return (
        load(array, at),
        load(array, at + 1),
        load(array, at + 2),
        load(array, at + 3),
    )


@inlined
def filled_group(array: NDArray[Any], i: int) -> Group:
    vector = splat(array, array[i])
    return vector, vector, vector, vector


@inlined
def plus(total: Group, weight: Any, x: Group) -> Group:
    return (
        total[0] + weight * x[0],
        total[1] + weight * x[1],
        total[2] + weight * x[2],
        total[3] + weight * x[3],
    )


@inlined
def plus_row(total: Group, matrix: PackedMatrix, i: int, groups: NDArray[Any]) -> Group:
    """Add row `i` times a vector that has a group for each column."""
    entries = matrix.entries[matrix.starts[i] : matrix.starts[i + 1]]
    columns = matrix.columns[matrix.starts[i] :]
    for k in range(entries.size):
        group = read_group(groups, columns[k] if columns.size else k)
        total = plus(total, entries[k], group)
    return total


@inlined
def gradient_of(field: Field, positions: NDArray[Any], i: int) -> Group:
    return plus_row(filled_group(field.linear, i), field.Q, i, positions)


@inlined
def move(block: Block, i: int, gradient: Group, step: Step, mobility: Any) -> None:
    """Accelerate variable `i` and move it. At a wall, its velocity becomes zero."""
    force = step.force * mobility
    for k in range(4):
        state, random = simd.random_step(load(block.generators, k))
        store(block.generators, k, state)
        x, v = load(block.positions, 4 * i + k), load(block.velocities, 4 * i + k)
        v = step.damping * v + step.noise * random - step.pull * x - force * gradient[k]
        free = x + v
        x = where_less(free, 0.5, free, 0.5)
        store(block.positions, 4 * i + k, where_less(x, -0.5, -0.5, x))
        store(block.velocities, 4 * i + k, where_less(free * free, 0.25, v, 0.0))


@helper
def _sparse_step(block: Block, field: Field, step: Step, first: int) -> None:
    n, starts = field.linear.size, field.Q.starts
    for i in range(first, n):
        if n > _VARIABLES_IN_CACHE and i + _LOOK_AHEAD < n and field.Q.columns.size:
            for k in range(starts[i + _LOOK_AHEAD], starts[i + _LOOK_AHEAD + 1]):
                simd.prefetch(block.positions, 4 * field.Q.columns[k])
                simd.prefetch(block.positions, 4 * field.Q.columns[k] + 2)
        move(block, i, gradient_of(field, block.positions, i), step, field.mobility[i])


@helper
def _dense_step(block: Block, field: Field, step: Step) -> None:
    """Take two rows of Q at a time, which halves the reading of positions."""
    n = field.linear.size
    for i in range(0, n - 1, 2):
        upper, lower = field.Q.entries[i * n :], field.Q.entries[(i + 1) * n :]
        first, second = filled_group(field.linear, i), filled_group(field.linear, i + 1)
        for j in range(n):
            x = read_group(block.positions, j)
            first, second = plus(first, upper[j], x), plus(second, lower[j], x)
        second = plus(second, -lower[i], read_group(block.positions, i))
        move(block, i, first, step, field.mobility[i])
        second = plus(second, lower[i], read_group(block.positions, i))
        move(block, i + 1, second, step, field.mobility[i + 1])
    _sparse_step(block, field, step, n - n % 2)


@kernel
def advance_blocks(
    positions: NDArray[Any],
    velocities: NDArray[Any],
    generators: NDArray[Any],
    field: Field,
    steps: NDArray[Any],
    energies: NDArray[Any],
) -> None:
    """Take each `Step` of `steps`. The other arrays have an entry for each block.

    Unless `energies` is empty, then fill it with twice each trajectory's potential.
    """
    for k in range(len(positions)):
        block = Block(positions[k], velocities[k], generators[k])
        for numbers in steps:
            step = Step(numbers[0], numbers[1], numbers[2], numbers[3])
            if field.Q.columns.size or not field.Q.entries.size:
                _sparse_step(block, field, step, 0)
            else:
                _dense_step(block, field, step)
        for i in range(field.linear.size if energies.size else 0):
            gradient = gradient_of(field, block.positions, i)
            x = read_group(block.positions, i)
            for part in range(4):
                term = (gradient[part] + field.linear[i]) * x[part]
                term = term + field.concavity[i] * x[part] * x[part]
                store(energies[k], part, term + load(energies[k], part) if i else term)
