"""AMPL's .nl files, which Pyomo and JuMP write too.

D. M. Gay's "Writing .nl Files" describes the format.
"""

import math
from pathlib import Path

import numpy as np

from qhdopt._validation import FloatArray, warn
from qhdopt.io._nl_expressions import NlGraph
from qhdopt.io._nl_tokens import BinaryTokens, Header, Tokens, is_binary_nl
from qhdopt.io._parsing import INFINITE_LIMIT, FileModel
from qhdopt.io._text import decode, read_bytes
from qhdopt.problems import OBJECTIVE, Problem
from qhdopt.problems.constraints import NUMBER, SUM

_SOS_SUFFIXES = "sos", "sosno", "sosref", "ref"
_IS_REAL = 4  # a bit of a suffix's kind


def read_nl(
    content: str | bytes, stub: Path, default_bounds: FloatArray | None
) -> Problem:
    """Read the text or the binary form. Names are in the .col and .row of `stub`."""
    tokens = Tokens(content) if isinstance(content, str) else BinaryTokens(content)
    return _Reader(tokens, tokens.header(len(content)), stub).read(default_bounds)


def read_header(path: Path) -> Header:
    """Return what a file declares."""
    with path.open("rb") as file:
        data = read_bytes(file)
    tokens = BinaryTokens(data) if is_binary_nl(data) else Tokens(decode(data))
    return tokens.header(len(data))


class _Reader:
    def __init__(self, tokens: Tokens, header: Header, stub: Path) -> None:
        self._tokens, self._header = tokens, header
        self._model, self._graph = FileModel(), NlGraph(header.n_variables)
        self._n, self._m = header.n_variables, header.n_rows
        for name in _names(stub.with_name(f"{stub.name}.col"), "x", self._n, 0):
            self._model.add_variable(name)
        for name in _names(stub.with_name(f"{stub.name}.row"), "c", self._m, 1):
            self._model.add_row(name)
        self._constants: dict[int, float] = {}
        self._limits: list[tuple[float, float, int]] = []
        self._start: FloatArray | None = None
        self._n_linear_terms = 0

    def read(self, default_bounds: FloatArray | None) -> Problem:
        tokens, model = self._tokens, self._model
        while key := tokens.key():
            self._read_segment(key)
        self._check_is_whole()
        for row, (lower, upper, line) in enumerate(self._limits):
            shift = self._constants[row]
            model.limit_row(row, lower - shift, upper - shift, line)
        model.constant = self._constants.get(OBJECTIVE, 0.0)
        for k in (k for own in self._header.integers for k in own):
            model.is_integer[k] = True
        for k in self._header.binaries:
            model.make_binary(k)
        model.check(tokens.line)
        problem = model.to_problem(default_bounds, self._graph.tape())
        if self._start is not None:
            problem.__qhdopt_suggest__(self._start)
        return problem

    def _read_segment(self, key: str) -> None:
        tokens, model = self._tokens, self._model
        match key:
            case "C" | "O":
                if (row := self._row(key == "O")) in self._constants:
                    raise tokens.fault(f"this segment {key} comes for the second time.")
                if key == "O":
                    model.is_maximized = bool(tokens.integer("the sense", 2))
                root = self._graph.read(tokens)
                self._constants[row] = self._graph.add_to(model, row, root)
            case "J" | "G":
                row, terms = self._row(key == "G"), self._pairs(self._n)
                self._n_linear_terms += len(terms)
                for variable, weight in terms:
                    model.add_linear(row, variable, weight)
            case "V":
                self._read_shared()
            case "b":
                for k in range(self._n):
                    model.lower[k], model.upper[k], model.lines[k] = self._range()
            case "r":
                self._limits = [self._range() for _ in range(self._m)]
            case "x":
                for variable, value in self._pairs(self._n):
                    if self._start is None:
                        self._start = np.zeros(self._n)
                    self._start[variable] = value if math.isfinite(value) else 0.0
            case "d":
                self._pairs(self._m)
            case "k":
                for _ in range(tokens.integer("the number of columns")):
                    tokens.integer("a count of nonzeros")
            case "S":
                self._skip_suffix()
            case "F" | "L":
                is_function = key == "F"
                raise tokens.unsupported(
                    "imported functions" if is_function else "logical constraints"
                )
            case _:
                raise tokens.unexpected("the letter of a segment", key)

    def _row(self, is_objective: bool) -> int:
        if not is_objective:
            return self._tokens.integer("a row", self._m)
        self._tokens.integer("an objective", self._header.n_objectives)
        return OBJECTIVE

    def _pairs(self, stop: int) -> list[tuple[int, float]]:
        tokens = self._tokens
        count = tokens.integer("the number of entries", stop + 1)
        return [
            (tokens.integer("an index", stop), tokens.number()) for _ in range(count)
        ]

    def _read_shared(self) -> None:
        tokens, graph = self._tokens, self._graph
        number = tokens.integer("a shared expression", self._n + self._header.n_shared)
        count, _ = tokens.integer("the number of terms"), tokens.integer("its use")
        terms = [
            graph.add("MUL", graph.variable(tokens), graph.add(NUMBER, tokens.number()))
            for _ in range(count)
        ]
        rest = graph.read(tokens)
        graph.shared[number] = graph.add(SUM, *terms, rest) if terms else rest

    def _range(self) -> tuple[float, float, int]:
        tokens = self._tokens
        if (kind := tokens.key()) == "5":
            raise tokens.unsupported("complementarity constraints")
        if kind not in ("0", "1", "2", "3", "4"):
            wanted = "a kind of range"
            raise tokens.unexpected(wanted, kind) if kind else tokens.cut_short(wanted)
        lower = tokens.number() if kind in "024" else -math.inf
        upper = tokens.number() if kind in "01" else lower if kind == "4" else math.inf
        lower = lower if lower > -INFINITE_LIMIT else -math.inf
        return lower, upper if upper < INFINITE_LIMIT else math.inf, tokens.line

    def _skip_suffix(self) -> None:
        tokens = self._tokens
        kind, count = tokens.integer("a kind of suffix"), tokens.integer("a count")
        if tokens.name() in _SOS_SUFFIXES and count:
            raise tokens.unsupported("SOS constraints")
        for _ in range(count):
            tokens.integer("an index")
            tokens.number("n" if kind & _IS_REAL else "l")

    def _check_is_whole(self) -> None:
        header = self._header
        n_missing = self._m + header.n_objectives - len(self._constants)
        is_missing = {
            "the expression of each row and of the objective": n_missing > 0,
            "the rows' limits": len(self._limits) < self._m,
            "the bounds": len(self._model.lines) < self._n,
            "all the linear terms": self._n_linear_terms < header.n_linear_terms,
        }
        for part in filter(is_missing.get, is_missing):
            raise self._tokens.cut_short(part)


def _names(path: Path, letter: str, count: int, n_spare: int) -> list[str]:
    """Return the names in a file if they fit the model, and otherwise numbered ones."""
    if path.is_file():
        with path.open("rb") as file:
            lines = decode(read_bytes(file)).split("\n")
        names = [line.strip() for line in lines if line.strip()]
        if len(names) <= count + n_spare and len(set(names[:count])) == count:
            return names[:count]
        warn(f"{path} is ignored, as it does not have {count:,} different names.")
    return [f"{letter}{k}" for k in range(count)]
