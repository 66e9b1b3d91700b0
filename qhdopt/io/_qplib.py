"""QPLIB's format: a fixed order of sections, chosen by three letters of type."""

import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from qhdopt.io._parsing import (
    MOST_DECLARED,
    SENSE,
    FileModel,
    LineError,
    cut_short,
    data_lines,
    read_coefficient,
    read_limit,
    read_whole,
    to_float,
    unexpected,
)
from qhdopt.problems import OBJECTIVE

_COMMENTS = "#", "!", "%"
# The letters describe the objective, the variables and the constraints.
_TYPE = re.compile("[LDCQ][CBMIG][NBLDCQ]", re.IGNORECASE)
_CONTINUOUS, _INTEGER, _BINARY = 0, 1, 2
_MOST_ENTRIES = 10**9
_LARGEST_LIMIT = 1e300  # files round the largest float, so treat all above as infinite


class _Values(NamedTuple):
    """Values, and the line that gave each."""

    values: list[float]
    lines: list[int]


def is_qplib(head: str) -> bool:
    """Tell whether text begins with a name, a type and a sense."""
    words = [words[0] for _, words in islice(data_lines(head, _COMMENTS), 3)]
    return len(words) == 3 and bool(
        _TYPE.fullmatch(words[1]) and SENSE.fullmatch(words[2])
    )


def read_qplib(text: str) -> FileModel:
    """Read a whole file."""
    file, model = _Cursor(text), FileModel()
    file.words("the model's name", 1, allow_more=True)
    letters = file.match("a type of three letters, such as QCL", _TYPE)
    objective_type, variable_type, row_type = list(letters)
    model.is_maximized = file.match("minimize or maximize", SENSE).startswith("MAX")
    n = file.count("the number of variables", 1, MOST_DECLARED)
    has_rows = row_type not in "NB"
    m = file.count("the number of constraints", 0, MOST_DECLARED) if has_rows else 0

    # A quadratic part is half the sum of its entries, which are not mirrored.
    if objective_type != "L":
        for i, j, word in file.entries("the objective's quadratic terms", n, n):
            model.add_product(OBJECTIVE, i, j, read_coefficient(word, file.line) / 2)
    costs = file.vector("the objective's linear terms", n, read_coefficient)
    for k, cost in enumerate(costs.values):
        model.add_linear(OBJECTIVE, k, cost)
    model.constant = file.value("the objective's constant", read_coefficient)
    if row_type in "DCQ":
        for k, i, j, word in file.entries("the constraints' quadratic terms", m, n, n):
            model.add_product(k, i, j, read_coefficient(word, file.line) / 2)
    if has_rows:
        for k, i, word in file.entries("the constraints' linear terms", m, n):
            model.add_linear(k, i, read_coefficient(word, file.line))

    infinity = file.value("the value for infinity", _read_infinity)
    limit = partial(read_limit, infinity=min(infinity, _LARGEST_LIMIT))
    left = right = _Values([], [])
    if has_rows:
        left = file.vector("the left-hand sides", m, limit)
        right = file.vector("the right-hand sides", m, limit)
    lower, upper, kinds = _read_domains(file, variable_type, n, limit)

    file.vector("the starting point", n, read_limit)
    if has_rows:
        file.vector("the constraints' starting multipliers", m, read_limit)
    file.vector("the bounds' starting multipliers", n, read_limit)
    _add_variables(model, file, lower, upper, kinds)
    row_names = dict(file.entries("the constraints' names", m))
    for k in range(m):
        model.add_row(row_names.get(k, f"e{k + 2}"))
        line = max(left.lines[k], right.lines[k])
        model.limit_row(k, left.values[k], right.values[k], line)
    file.expect_end()
    model.check(file.line)
    return model


def _read_infinity(word: str, line: int) -> float:
    if not (value := to_float(word)) > 0:
        raise unexpected(line, "the value for infinity, a positive number", word)
    return value


def _read_kind(word: str, line: int) -> int:
    return read_whole(word, line, "a variable's type", _CONTINUOUS, _BINARY)


def _read_domains(
    file: "_Cursor", variable_type: str, n: int, limit: Callable[[str, int], float]
) -> tuple[_Values, _Values, list[float]]:
    """Return the variables' lower bounds, upper bounds and kinds."""
    if variable_type == "B":
        lines = [file.line] * n
        return _Values([0.0] * n, lines), _Values([1.0] * n, lines), [_BINARY] * n
    lower = file.vector("the lower bounds", n, limit)
    upper = file.vector("the upper bounds", n, limit)
    if variable_type in "MG":
        return lower, upper, file.vector("the variables' types", n, _read_kind).values
    return lower, upper, [_INTEGER if variable_type == "I" else _CONTINUOUS] * n


def _add_variables(
    model: FileModel,
    file: "_Cursor",
    lower: _Values,
    upper: _Values,
    kinds: list[float],
) -> None:
    names = dict(file.entries("the variables' names", len(kinds)))
    for k, kind in enumerate(kinds):
        low, high = lower.values[k], upper.values[k]
        if kind == _BINARY:
            low, high = max(low, 0.0), min(high, 1.0)
        # These names match QPLIB's solution files, where the objective is variable 1.
        letter = "x" if kind == _CONTINUOUS else "b" if (low, high) == (0, 1) else "i"
        name = names.get(k, f"{letter}{k + 2}")
        if name in model.variables:
            raise LineError(file.line, f"two variables are named {name}. Rename one.")
        model.add_variable(name, low, high, kind != _CONTINUOUS)
        model.lines[k] = max(lower.lines[k], upper.lines[k])


class _Cursor:
    """The lines of a file, taken one by one. Words after the values are a comment."""

    def __init__(self, text: str) -> None:
        self._lines = data_lines(text, _COMMENTS)
        self.line = 1

    def words(self, what: str, size: int, *, allow_more: bool = False) -> list[str]:
        self.line, words = next(self._lines, (self.line, []))
        if not words:
            raise cut_short(self.line, what)
        if allow_more:
            return words
        if "#" in (joined := " ".join(words)):
            words = re.split(r" #|(?<=\d)#(?!\S*\d)", joined)[0].split()
        has_more = len(words) > size and not math.isnan(to_float(words[size]))
        if len(words) < size or has_more:
            wanted = f"{size} value{'s' * (size > 1)} for {what}"
            raise unexpected(self.line, wanted, joined, "Check the counts above it.")
        return words[:size]

    def match(self, what: str, pattern: re.Pattern[str]) -> str:
        if not pattern.fullmatch(word := self.words(what, 1)[0]):
            raise unexpected(self.line, what, word)
        return word.upper()

    def value(self, what: str, read: Callable[[str, int], float]) -> float:
        return read(self.words(what, 1)[0], self.line)

    def count(self, what: str, least: int, most: int) -> int:
        return read_whole(self.words(what, 1)[0], self.line, what, least, most)

    def entries(self, what: str, *sizes: int) -> Iterator[tuple[Any, ...]]:
        """Read a count, then yield each line's indices, from 0, and its last word."""
        for _ in range(self.count(f"the number of {what}", 0, _MOST_ENTRIES)):
            *indices, last = self.words(what, len(sizes) + 1)
            numbers = (
                read_whole(word, self.line, "an index", 1, size) - 1
                for word, size in zip(indices, sizes, strict=True)
            )
            yield *numbers, last

    def vector(
        self, what: str, size: int, read: Callable[[str, int], float]
    ) -> _Values:
        """Read a default value, then the entries that differ from it."""
        default = self.value(f"the default of {what}", read)
        vector = _Values([default] * size, [self.line] * size)
        for k, word in self.entries(what, size):
            vector.values[k], vector.lines[k] = read(word, self.line), self.line
        return vector

    def expect_end(self) -> None:
        for line, words in self._lines:
            raise unexpected(line, "the end of the file", " ".join(words))
