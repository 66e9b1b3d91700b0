"""Formulas, split into their linear, quadratic and other terms.

Nothing here recurses, since a formula may be nested to any depth.
"""

import heapq
import math
import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from qhdopt.problems._model import Model
from qhdopt.problems.constraints import NUMBER, SUM, VARIABLE, Node, Tape

_FOLDED: dict[str, Callable[..., float]] = {
    "ADD": operator.add, "SUB": operator.sub, "MUL": operator.mul, "NEG": operator.neg,
    "DIV": operator.truediv, "POW": math.pow, SUM: lambda *parts: sum(parts),
}  # fmt: skip
_MOST_PRODUCTS = 2 * 10**6  # from multiplying out; further ones count as nonlinear
_OTHER = 3  # in place of a degree


class Graph:
    """Nodes as in a `Tape`, each made once, with their degrees."""

    def __init__(self, n_variables: int) -> None:
        self._n_variables, self._n_products = n_variables, 0
        self._nodes: list[Node] = []
        self._degrees: list[int] = []
        self._places: dict[Node, int] = {}
        self._columns: dict[int, int] = {}  # of the nodes that are the tape's terms

    def add(self, op: str, *rest: Any) -> int:
        """Return the place of a node."""
        if (place := self._places.get(node := (op, *rest))) is not None:
            return place
        degree = {NUMBER: 0, VARIABLE: 1}.get(op)
        if degree is None and op in _FOLDED and not any(self._degrees[k] for k in rest):
            with suppress(ArithmeticError, ValueError):
                if math.isfinite(value := _FOLDED[op](*map(self._value, rest))):
                    return self.add(NUMBER, value)
        self._degrees.append(self._degree(op, rest) if degree is None else degree)
        self._nodes.append(node)
        return self._places.setdefault(node, len(self._nodes) - 1)

    def add_to(self, model: Model, row: int, root: int) -> float:
        """Add an expression's terms to a row of `model`, and return its constant."""
        constant, parts = self._expand(root)
        for node, weight in parts:
            op, *rest = self._nodes[node]
            if op == VARIABLE:
                model.add_linear(row, rest[0], weight)
            elif self._degrees[node] == 2 and (factors := self._factors(op, rest)):
                (first, firsts), (second, seconds) = factors
                constant += weight * first * second
                for others, factor in (firsts, second), (seconds, first):
                    for k, own in others:
                        model.add_linear(row, k, weight * factor * own)
                for j, one in firsts:
                    for k, other in seconds:
                        model.add_product(row, j, k, weight * one * other)
            else:
                column = self._n_variables + len(self._columns)
                model.add_linear(row, self._columns.setdefault(node, column), weight)
        return constant

    def tape(self) -> Tape | None:
        """Return the terms that are not polynomials, if there are any."""
        if not self._columns:
            return None
        return Tape.pruned(self._n_variables, self._nodes, list(self._columns))

    def _value(self, node: int) -> float:
        return self._nodes[node][1]

    def _degree(self, op: str, operands: tuple[int, ...]) -> int:
        degrees, last = [self._degrees[k] for k in operands], self._nodes[operands[-1]]
        if op == "POW" and last == (NUMBER, 2):
            degree = 2 * degrees[0]
        elif op == "MUL":
            degree = sum(degrees)
        else:
            degree = max(degrees) if self._weights((op, *operands)) else _OTHER
        return min(degree or _OTHER, _OTHER)

    def _weights(self, node: Node) -> list[tuple[int, float]]:
        """Return the operands and their weights, if a node is their weighted sum."""
        match node:
            case ("ADD" | "SUM", *operands):
                return [(k, 1.0) for k in operands]
            case ("SUB", first, second):
                return [(first, 1.0), (second, -1.0)]
            case ("NEG", only):
                return [(only, -1.0)]
            case ("MUL", factor, other) if not self._degrees[factor]:
                return [(other, self._value(factor))]
            case ("MUL", other, factor) if not self._degrees[factor]:
                return [(other, self._value(factor))]
            case ("DIV", top, bottom) if not self._degrees[bottom]:
                return [(top, 1 / divisor)] if (divisor := self._value(bottom)) else []
        return []

    def _expand(self, root: int) -> tuple[float, list[tuple[int, float]]]:
        """Return a constant, and the weights of the nodes that are not sums."""
        constant, parts, weights, queue = 0.0, [], {root: 1.0}, [-root]
        while queue:  # the latest first, so that a shared node is expanded only once
            weight = weights.pop(node := -heapq.heappop(queue))
            if not self._degrees[node]:
                constant += weight * self._value(node)
            elif not (operands := self._weights(self._nodes[node])):
                parts += [(node, weight)] * (weight != 0)
            else:
                for operand, own in operands:
                    if operand not in weights:
                        heapq.heappush(queue, -operand)
                    weights[operand] = weights.get(operand, 0.0) + weight * own
        return constant, parts

    def _factors(self, op: str, operands: list[int]) -> list[tuple[float, list[Any]]]:
        """Return a product's two linear factors, unless it has too many terms."""
        factors = [
            (constant, [(self._value(node), weight) for node, weight in parts])
            for constant, parts in map(
                self._expand, operands if op == "MUL" else operands[:1] * 2
            )
        ]
        size = len(factors[0][1]) * len(factors[1][1])
        if size > 4 and self._n_products + size > _MOST_PRODUCTS:
            return []
        self._n_products += size
        return factors
