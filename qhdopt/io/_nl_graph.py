"""The expressions of an .nl file, and their linear, quadratic and other terms.

Nothing here recurses, since expressions may be nested to any depth.
"""

import heapq
import math
import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from qhdopt.io._nl_tokens import Tokens
from qhdopt.problems import Model
from qhdopt.problems.constraints import NUMBER, SUM, VARIABLE, Node, Tape

# AMPL's codes. Those in lower case are made of other operations.
_UNARY = {
    13: "FLOOR", 14: "CEIL", 15: "FABS", 16: "NEG", 34: "NOT", 37: "TANH", 38: "TAN",
    39: "SQRT", 40: "SINH", 41: "SIN", 42: "log10", 43: "LOG", 44: "EXP", 45: "COSH",
    46: "COS", 47: "ATANH", 49: "ATAN", 50: "ASINH", 51: "ASIN", 52: "ACOSH",
    53: "ACOS", 77: "square",
}  # fmt: skip
_BINARY = {
    0: "ADD", 1: "SUB", 2: "MUL", 3: "DIV", 4: "FMOD", 5: "POW", 6: "less", 20: "OR",
    21: "AND", 22: "LT", 23: "LE", 24: "EQ", 28: "ge", 29: "gt", 30: "NE", 48: "ATAN2",
    76: "POW", 78: "POW",
}  # fmt: skip
_LISTS, _IF = {11: "FMIN", 12: "FMAX", 54: SUM, 70: "AND", 71: "OR"}, 35
_REFUSED = {
    55: "div", 56: "precision", 57: "round", 58: "trunc", 59: "count", 60: "numberof",
    64: "piecewise-linear terms", 74: "alldiff",
}  # fmt: skip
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
        self.shared: dict[int, int] = {}

    def read(self, tokens: Tokens) -> int:
        """Read one expression, and return its node."""
        waiting: list[tuple[str, int, list[int]]] = []
        while True:
            if (key := tokens.key()) == "o":
                waiting.append((*_operation(tokens), []))
                continue
            node = self._leaf(key, tokens)
            while waiting:
                name, count, operands = waiting[-1]
                operands.append(node)
                if len(operands) < count:
                    break
                node = self._apply(name, *waiting.pop()[2])
            else:
                return node

    def variable(self, tokens: Tokens) -> int:
        """Read the number of a variable or a shared expression; return its node."""
        if (k := tokens.integer("a variable")) < self._n_variables:
            return self.add(VARIABLE, k)
        if k not in self.shared:
            raise tokens.fault(f"v{k} is not a variable, and has not been defined.")
        return self.shared[k]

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

    def _leaf(self, key: str, tokens: Tokens) -> int:
        if key == "v":
            return self.variable(tokens)
        if key in ("n", "s", "l"):
            return self.add(NUMBER, tokens.number(key))
        if key in ("f", "h"):
            raise tokens.unsupported("imported functions")
        wanted = "the rest of an expression"
        raise tokens.unexpected(wanted, key) if key else tokens.cut_short(wanted)

    def _apply(self, name: str, first: int, *others: int) -> int:
        add = self.add
        match name:
            case "log10":
                return add("MUL", add("LOG", first), add(NUMBER, 1 / math.log(10)))
            case "square":
                return add("MUL", first, first)
            case "less":
                return add("FMAX", add("SUB", first, *others), add(NUMBER, 0.0))
            case "ge" | "gt":
                return add("LE" if name == "ge" else "LT", *others, first)
            case "if":
                then = add("IF_ELSE_ZERO", first, others[0])
                return add(
                    "ADD", then, add("IF_ELSE_ZERO", add("NOT", first), others[1])
                )
            case "FMIN" | "FMAX" | "AND" | "OR":
                for other in others:
                    first = add(name, first, other)
                return first
            case "POW" if self._nodes[others[0]] == (NUMBER, 1):
                return first
        return add(name, first, *others)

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


def _operation(tokens: Tokens) -> tuple[str, int]:
    """Read an operation; return its name, and how many operands it has."""
    code = tokens.integer("an operation")
    if code in _LISTS:
        if not (count := tokens.integer("the number of operands")):
            raise tokens.unexpected("one or more operands", "0")
        return _LISTS[code], count
    for count, names in enumerate([_UNARY, _BINARY, {_IF: "if"}], 1):
        if code in names:
            return names[code], count
    raise tokens.unsupported(f"{_REFUSED.get(code, 'the operation')} (o{code})")
