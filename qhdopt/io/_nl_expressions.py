"""The expressions of an .nl file. They may be nested to any depth."""

import math

from qhdopt.io._nl_tokens import Tokens
from qhdopt.problems import Graph
from qhdopt.problems.constraints import NUMBER, SUM, VARIABLE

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


class NlGraph(Graph):
    """A graph that reads a file's expressions, and knows those that are `shared`."""

    def __init__(self, n_variables: int) -> None:
        super().__init__(n_variables)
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
