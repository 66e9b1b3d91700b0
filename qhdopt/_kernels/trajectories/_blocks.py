"""Compiled classical trajectories in a quadratic potential, and under constraints.

Layout. A block holds 32 trajectories in single precision, as ``positions[variable,
trajectory]``, so a variable is a group of four SIMD vectors and each entry of Q
serves 32 trajectories. Positions are measured from the centre of the unit box.

A step updates the velocity and position of one variable after another, each with the
new positions of those before it, as Gauss-Seidel does. Unlike moving all at once, this
stays stable however large Q's largest eigenvalue is, and it needs one pass over memory.

With linear or quadratic constraints, each trajectory has its own Lagrange multipliers.
The eight lanes of a vector then have different settings (`LaneSettings`), as no one
setting suits all problems. A step first finds the constraints' forces at the current
positions, in two passes over their coefficients. As in `local_solvers`, a row is linear
in the monomials.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from qhdopt._kernels.runtime import PackedMatrix, helper, inlined, kernel, simd
from qhdopt._kernels.runtime.simd import load, rint, splat, store, where_less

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


class Constraints(NamedTuple):
    """The constraints ``lower <= by_row @ monomials <= upper``, and integrality."""

    by_row: PackedMatrix
    by_monomial: PackedMatrix  # the transpose
    pairs: NDArray[Any]  # (products, 2): their factors
    lower: NDArray[Any]
    upper: NDArray[Any]
    intervals: NDArray[Any]  # an integer variable's width; 0 if it is continuous


class LaneSettings(NamedTuple):
    """The settings that differ between lanes, each as one SIMD vector."""

    weight: NDArray[Any]  # of f and `Step.pull`, relative to the constraints
    noise: NDArray[Any]  # a factor on `Step.noise`
    rate: NDArray[Any]  # the step size of the multipliers, at the start of the run
    force: NDArray[Any]  # a factor on all forces


class RowForces(NamedTuple):
    """Work arrays. The first two hold values and then forces, a group in each entry."""

    by_monomial: NDArray[Any]
    by_row: NDArray[Any]
    all_monomials: NDArray[Any]  # their indices
    active: NDArray[Any]  # the indices of the rows with a force on any trajectory


@inlined
def _write(out: NDArray[Any], i: int, group: Group) -> None:
    for k in range(4):
        store(out, 4 * i + k, group[k])


@helper
def _multiply(
    matrix: PackedMatrix, groups: NDArray[Any], nonzero: NDArray[Any], out: NDArray[Any]
) -> None:
    """Set `out` to `matrix` times `groups`, of which only those listed are not zero."""
    zero, n = splat(out, 0.0), len(out)
    zeros = zero, zero, zero, zero
    # Two dense rows at a time share their loads, and hide each other's latency.
    n_paired = 0 if matrix.columns.size or not matrix.entries.size else n - n % 2
    for i in range(0, n_paired, 2):
        upper = matrix.entries[matrix.starts[i] :]
        lower = matrix.entries[matrix.starts[i + 1] :]
        first = second = zeros
        for j in nonzero:
            group = read_group(groups, j)
            first, second = plus(first, upper[j], group), plus(second, lower[j], group)
        _write(out, i, first)
        _write(out, i + 1, second)
    for i in range(n_paired, n):
        _write(out, i, plus_row(zeros, matrix, i, groups))


@inlined
def _add_product(out: NDArray[Any], i: int, left: Group, right: Group) -> None:
    for k in range(4):
        store(out, 4 * i + k, load(out, 4 * i + k) + left[k] * right[k])


@helper
def _find_row_forces(
    positions: NDArray[Any],
    multipliers: NDArray[Any],
    constraints: Constraints,
    row_forces: RowForces,
    rate: Any,
) -> None:
    """Update the multipliers, and put the variables' forces first in `by_monomial`."""
    n, by_monomial, by_row = len(positions), row_forces.by_monomial, row_forces.by_row
    for k in range(4 * n):
        store(by_monomial, k, load(positions, k))
    for p in range(len(constraints.pairs)):
        left = read_group(positions, constraints.pairs[p, 0])
        right = read_group(positions, constraints.pairs[p, 1])
        for k in range(4):
            store(by_monomial, 4 * (n + p) + k, left[k] * right[k])
    _multiply(constraints.by_row, by_monomial, row_forces.all_monomials, by_row)
    n_active = 0
    for r in range(len(by_row)):
        low, high = constraints.lower[r], constraints.upper[r]
        for k in range(4 * r, 4 * r + 4):
            multiplier = load(multipliers, k)
            z = load(by_row, k) + multiplier
            excess = z - where_less(z, low, low, where_less(z, high, z, high))
            store(by_row, k, excess)
            moved = multiplier + rate * (excess - multiplier)
            # Subnormal numbers, which a fading multiplier would reach, are very slow.
            store(multipliers, k, where_less(moved * moved, 1e-24, 0.0, moved))
        for k in range(BLOCK):
            if by_row[r, k] != 0:
                row_forces.active[n_active] = r
                n_active += 1
                break
    _multiply(
        constraints.by_monomial, by_row, row_forces.active[:n_active], by_monomial
    )
    for p in range(len(constraints.pairs)):
        i, j = constraints.pairs[p, 0], constraints.pairs[p, 1]
        force = read_group(by_monomial, n + p)
        _add_product(by_monomial, i, force, read_group(positions, j))
        _add_product(by_monomial, j, force, read_group(positions, i))


@inlined
def _integer_offset(x: Any, intervals: Any) -> Any:
    """Return the signed distance from the nearest integer, in the user's units."""
    count = (x + 0.5) * intervals
    return count - rint(count)


@kernel
def advance_constrained_blocks(
    positions: NDArray[Any],
    velocities: NDArray[Any],
    generators: NDArray[Any],
    multipliers: NDArray[Any],
    field: Field,
    constraints: Constraints,
    settings: LaneSettings,
    row_forces: RowForces,
    steps: NDArray[Any],
) -> None:
    """Take each of `steps`. The first four arrays have an entry for each block.

    A step holds a `Step`, and then the fraction of the run that has passed.
    That fraction is also the stiffness of the springs to the nearest integers.
    """
    weight, force = load(settings.weight, 0), load(settings.force, 0)
    for b in range(len(positions)):
        block = Block(positions[b], velocities[b], generators[b])
        for numbers in steps:
            noise, progress = numbers[3] * load(settings.noise, 0), numbers[4]
            pull = numbers[2] * force * weight
            step = Step(numbers[0], numbers[1] * force, pull, noise)
            # Updates of the multipliers feed oscillations, so their rate falls to zero.
            rate = (1 - progress**3) * load(settings.rate, 0)
            _find_row_forces(
                block.positions, multipliers[b], constraints, row_forces, rate
            )
            for i in range(field.linear.size):
                x, n = read_group(block.positions, i), constraints.intervals[i]
                total = read_group(row_forces.by_monomial, i)
                total = plus(total, weight, gradient_of(field, block.positions, i))
                if n:
                    offsets = (
                        _integer_offset(x[0], n),
                        _integer_offset(x[1], n),
                        _integer_offset(x[2], n),
                        _integer_offset(x[3], n),
                    )
                    total = plus(
                        total, progress / (n * field.mobility[i]) * weight, offsets
                    )
                move(block, i, total, step, field.mobility[i])
