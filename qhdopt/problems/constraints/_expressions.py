"""Formulas as plain data, which CasADi evaluates and differentiates.

A *tape* lists operations, each on earlier ones, and marks some as its *terms*. To
*lift* a point x is to append those terms' values z. A model's objective and rows are
then `Polynomials` in (x, z), and all that reads polynomials can read them.
"""

from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qhdopt._validation import FloatArray, Indices, import_extra
from qhdopt.problems.constraints._polynomials import Polynomials

# (VARIABLE, its number), (NUMBER, a value), or else an operation and the places of its
# operands. An operation is SUM, or CasADi's name without "OP_".
Node: TypeAlias = tuple[Any, ...]
VARIABLE, NUMBER, SUM = "VARIABLE", "NUMBER", "SUM"
_BLOCK = 32  # points in one call of CasADi


def import_casadi() -> Any:
    """Import CasADi, or say how to install it."""
    return import_extra("casadi", "nonlinear")


class _Rebuilt:
    """Leaves what CasADi has built out of pickles. It is built again on demand."""

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if not hasattr(type(self), k)}


class Tape(_Rebuilt):
    """Operations on `n_variables` variables, of which those at `terms` are results."""

    def __init__(self, n_variables: int, nodes: list[Node], terms: list[int]) -> None:
        self.n_variables, self.nodes, self.terms = n_variables, nodes, terms

    @classmethod
    def pruned(cls, n_variables: int, nodes: list[Node], terms: list[int]) -> Self:
        """Return a tape without the nodes that no term needs."""
        is_needed = np.bincount(terms, minlength=len(nodes)).astype(bool).tolist()
        for k in reversed(range(len(nodes))):
            if is_needed[k] and nodes[k][0] not in (VARIABLE, NUMBER):
                for operand in nodes[k][1:]:
                    is_needed[operand] = True
        places = (np.cumsum(is_needed) - 1).tolist()
        kept = [
            (op, *(rest if op in (VARIABLE, NUMBER) else map(places.__getitem__, rest)))
            for (op, *rest), needed in zip(nodes, is_needed, strict=True)
            if needed
        ]
        return cls(n_variables, kept, [places[k] for k in terms])

    def variables(self) -> list[int]:
        """Return the variables that the terms read."""
        return [node[1] for node in self.nodes if node[0] == VARIABLE]

    def restricted(self, kept: Indices) -> Self:
        """Return the tape for fewer variables, which include all that it reads."""
        places = dict(zip(kept.tolist(), range(len(kept)), strict=True))
        nodes = [(n[0], places[n[1]]) if n[0] == VARIABLE else n for n in self.nodes]
        return type(self)(len(kept), nodes, self.terms)

    def lift(self, points: FloatArray) -> FloatArray:
        """Return the points, each with its terms."""
        return self._lifting(points)

    @cached_property
    def symbols(self) -> tuple[Any, Any]:
        """CasADi's vectors x, and (x, z)."""
        casadi = import_casadi()
        SX, values = casadi.SX, list[Any]()
        x = SX.sym("x", self.n_variables)
        variables = casadi.vertsplit(x)
        for op, *rest in self.nodes:
            if op == VARIABLE:
                value = variables[rest[0]]
            elif op == NUMBER:
                value = SX(rest[0])
            elif op == SUM:
                value = casadi.sum1(casadi.vcat([values[k] for k in rest]))
            else:
                apply = SX.unary if len(rest) == 1 else SX.binary
                value = apply(getattr(casadi, f"OP_{op}"), *(values[k] for k in rest))
            values.append(value)
        return x, casadi.vcat([x, *(values[k] for k in self.terms)])

    @cached_property
    def _lifting(self) -> "Compiled":
        return Compiled([self.symbols[0]], self.symbols[1])


class Expressions(_Rebuilt):
    """Polynomials of a tape's lifted point, as a vectorised function of x."""

    def __init__(self, tape: Tape, polynomials: Polynomials) -> None:
        self.tape, self.polynomials = tape, polynomials

    def __call__(self, x: ArrayLike) -> FloatArray:
        """Return the values at a point, or at a point in each column."""
        x = np.asarray(x, float)
        return self._values(np.atleast_2d(x.T)).T.reshape(-1, *x.shape[1:])

    def jacobian(self, x: ArrayLike) -> Any:
        """Return the derivatives at one point, as a CSR array."""
        return self._jacobian.matrix(np.asarray(x, float))

    def combine_gradients(self, points: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the gradient of ``weights[k] @ values`` at each ``points[k]``."""
        return self._combined(points, weights)

    @cached_property
    def symbolic(self) -> Any:
        """CasADi's vector of the values."""
        return symbolic_rows(self.polynomials, self.tape.symbols[1])

    @cached_property
    def _values(self) -> "Compiled":
        return Compiled([self.tape.symbols[0]], self.symbolic)

    @cached_property
    def _jacobian(self) -> "Compiled":
        x = self.tape.symbols[0]
        return Compiled([x], import_casadi().jacobian(self.symbolic, x).T, False)

    @cached_property
    def _combined(self) -> "Compiled":
        casadi, x = import_casadi(), self.tape.symbols[0]
        weights = casadi.SX.sym("weights", self.polynomials.n_rows)
        return Compiled([x, weights], casadi.jtimes(self.symbolic, x, weights, True))


class Expression(Expressions):
    """One of them plus a constant, as an objective."""

    def __init__(self, tape: Tape, polynomial: Polynomials, offset: float) -> None:
        super().__init__(tape, polynomial)
        self.offset = offset

    def __call__(self, x: ArrayLike) -> FloatArray:
        values = super().__call__(x)[0] + self.offset
        # Such as log(0), on a bound that the rows of a model usually rule out.
        return np.where(values == -np.inf, np.nan, values)

    def gradient(self, x: FloatArray) -> FloatArray:
        """Return the gradient at the point in each column."""
        return self.combine_gradients(x.T, np.ones((x.shape[1], 1))).T


class Compiled:
    """A function of CasADi's, called on arrays without its slow conversions."""

    def __init__(self, inputs: list[Any], output: Any, is_dense: bool = True) -> None:
        casadi = import_casadi()
        output = casadi.densify(output) if is_dense else output
        self.function = casadi.Function("compiled", inputs, [output])
        self._in_blocks, self._size = self.function.map(_BLOCK), output.nnz()
        if not is_dense:
            self._pattern = np.array(output.row(), int), np.array(output.colind(), int)
            self._shape = output.shape[::-1]

    def __call__(self, *inputs: FloatArray) -> FloatArray:
        """Return the output's entries for each row of the inputs."""
        arrays = [np.array(one, float, order="C") for one in inputs]
        results, done = np.empty((len(arrays[0]), self._size)), 0
        for function, size in (self._in_blocks, _BLOCK), (self.function, 1):
            if len(results) - done < size or not self._size:
                continue
            buffer, evaluate = function.buffer()  # its own, as threads may share this
            while done + size <= len(results):
                part = slice(done, done := done + size)
                for k, array in enumerate(arrays):
                    buffer.set_arg(k, array[part].data)
                buffer.set_res(0, results[part].data)
                evaluate()
        return results

    def matrix(self, x: FloatArray) -> Any:
        """Return the transpose of a sparse output, as a CSR array."""
        indices, starts = self._pattern
        entries = self(x[None])[0], indices.copy(), starts.copy()
        return sparse.csr_array(entries, self._shape)


def symbolic_rows(polynomials: Polynomials, x: Any) -> Any:
    """Return CasADi's vector of some polynomials of its vector x."""
    casadi, matrix = import_casadi(), sparse.csc_array(polynomials.matrix)
    matrix.sum_duplicates()
    if not polynomials.is_linear:
        first, second = polynomials.pairs.tolist()
        x = casadi.vertcat(x, x[first, 0] * x[second, 0])
    columns, rows = matrix.indptr.tolist(), matrix.indices.tolist()
    weights = casadi.DM(
        casadi.Sparsity(*matrix.shape, columns, rows), matrix.data.tolist()
    )
    return casadi.densify(casadi.mtimes(weights, x))
