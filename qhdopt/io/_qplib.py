"""QPLIB's format: a fixed order of sections, chosen by three letters of type."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice, repeat
from typing import Any

from qhdopt.io._parsing import (
    MOST_DECLARED,
    SENSE,
    Cursor,
    FileModel,
    data_lines,
    to_float,
)
from qhdopt.problems import OBJECTIVE

_COMMENTS = "#", "!", "%"
# The letters describe the objective, the variables and the constraints.
_TYPE = re.compile("[LDCQ][CBMIG][NBLDCQ]", re.IGNORECASE)
_CONTINUOUS, _INTEGER, _BINARY = 0, 1, 2
_MOST_ENTRIES = 10**9
_LARGEST_LIMIT = 1e300  # files round the largest float, so treat all above as infinite

_Read = Callable[[str], float]
_Range = tuple[float, float, int]  # with the later of the lines that gave its ends


def is_qplib(head: str) -> bool:
    """Tell whether text begins with a name, a type and a sense."""
    words = [words[0] for _, words in islice(data_lines(head, _COMMENTS), 3)]
    return len(words) == 3 and bool(
        _TYPE.fullmatch(words[1]) and SENSE.fullmatch(words[2])
    )


def read_qplib(text: str) -> FileModel:
    """Read a whole file."""
    file, model = _File(text), FileModel()
    file.next_line("the model's name")
    letters = file.match("a type of three letters, such as QCL", _TYPE)
    objective_type, variable_type, row_type = list(letters)
    model.is_maximized = file.match("minimize or maximize", SENSE).startswith("MAX")
    n = file.count("the number of variables", 1, MOST_DECLARED)
    has_rows = row_type not in "NB"
    m = file.count("the number of constraints", 0, MOST_DECLARED) if has_rows else 0

    # A quadratic part is half the sum of its entries, which are not mirrored.
    if objective_type != "L":
        for i, j, word in file.entries("the objective's quadratic terms", n, n):
            model.add_product(OBJECTIVE, i, j, file.coefficient(word) / 2)
    costs = file.vector("the objective's linear terms", n, file.coefficient)
    for k, (cost, _) in enumerate(costs):
        model.add_linear(OBJECTIVE, k, cost)
    model.constant = file.value("the objective's constant", file.coefficient)
    if row_type in "DCQ":
        for k, i, j, word in file.entries("the constraints' quadratic terms", m, n, n):
            model.add_product(k, i, j, file.coefficient(word) / 2)
    if has_rows:
        for k, i, word in file.entries("the constraints' linear terms", m, n):
            model.add_linear(k, i, file.coefficient(word))

    infinity = file.value("the value for infinity", file.infinity)
    limit = partial(file.limit, infinity=infinity)
    sides: Iterable[_Range] = ()
    if has_rows:
        sides = file.ranges("the left-hand sides", "the right-hand sides", m, limit)
    bounds: Iterable[_Range] = repeat((0.0, 1.0, file.line), n)
    if variable_type != "B":
        bounds = file.ranges("the lower bounds", "the upper bounds", n, limit)
    if variable_type in "MG":
        kinds = [kind for kind, _ in file.vector("the variables' types", n, file.kind)]
    else:
        kinds = [{"I": _INTEGER, "B": _BINARY}.get(variable_type, _CONTINUOUS)] * n

    file.vector("the starting point", n, file.limit)
    if has_rows:
        file.vector("the constraints' starting multipliers", m, file.limit)
    file.vector("the bounds' starting multipliers", n, file.limit)
    _add_variables(model, file, bounds, kinds)
    row_names = dict(file.entries("the constraints' names", m))
    for k, side in enumerate(sides):
        model.limit_row(model.add_row(row_names.get(k, f"e{k + 2}")), *side)
    file.expect_end()
    model.check(file.line)
    return model


def _add_variables(
    model: FileModel, file: "_File", bounds: Iterable[_Range], kinds: list[float]
) -> None:
    names = dict(file.entries("the variables' names", len(kinds)))
    for k, (kind, (low, high, line)) in enumerate(zip(kinds, bounds, strict=True)):
        if kind == _BINARY:
            low, high = max(low, 0.0), min(high, 1.0)
        # These names match QPLIB's solution files, where the objective is variable 1.
        letter = "x" if kind == _CONTINUOUS else "b" if (low, high) == (0, 1) else "i"
        name = names.get(k, f"{letter}{k + 2}")
        if name in model.variables:
            raise file.fault(f"two variables are named {name}. Rename one.")
        model.add_variable(name, low, high, kind != _CONTINUOUS)
        model.lines[k] = line


class _File(Cursor):
    """The lines of a file, taken one by one. Words after the values are a comment."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self._lines = data_lines(text, _COMMENTS)

    def next_line(self, what: str) -> list[str]:
        self.line, words = next(self._lines, (self.line, []))
        if not words:
            raise self.cut_short(what)
        return words

    def words(self, what: str, size: int) -> list[str]:
        words = self.next_line(what)
        if "#" in (joined := " ".join(words)):
            words = re.split(r" #|(?<=\d)#(?!\S*\d)", joined)[0].split()
        has_more = len(words) > size and not math.isnan(to_float(words[size]))
        if len(words) < size or has_more:
            wanted = f"{size} value{'s' * (size > 1)} for {what}"
            raise self.unexpected(wanted, joined, hint="Check the counts above it.")
        return words[:size]

    def match(self, what: str, pattern: re.Pattern[str]) -> str:
        if not pattern.fullmatch(word := self.words(what, 1)[0]):
            raise self.unexpected(what, word)
        return word.upper()

    def value(self, what: str, read: _Read) -> float:
        return read(self.words(what, 1)[0])

    def count(self, what: str, least: int, most: int) -> int:
        return self.whole(self.words(what, 1)[0], what, least, most)

    def entries(self, what: str, *sizes: int) -> Iterator[tuple[Any, ...]]:
        """Read a count, then yield each line's indices, from 0, and its last word."""
        for _ in range(self.count(f"the number of {what}", 0, _MOST_ENTRIES)):
            *indices, last = self.words(what, len(sizes) + 1)
            numbers = (
                self.whole(word, "an index", 1, size) - 1
                for word, size in zip(indices, sizes, strict=True)
            )
            yield *numbers, last

    def vector(self, what: str, size: int, read: _Read) -> list[tuple[float, int]]:
        """Read a default, then the entries that differ. Each comes with its line."""
        vector = [(self.value(f"the default of {what}", read), self.line)] * size
        for k, word in self.entries(what, size):
            vector[k] = read(word), self.line
        return vector

    def ranges(self, low: str, high: str, size: int, read: _Read) -> Iterable[_Range]:
        """Read a vector of lower ends, then one of upper ends."""
        lows, highs = self.vector(low, size, read), self.vector(high, size, read)
        return ((a, b, max(i, j)) for (a, i), (b, j) in zip(lows, highs, strict=True))

    def infinity(self, word: str) -> float:
        if not (value := to_float(word)) > 0:
            raise self.unexpected("the value for infinity, a positive number", word)
        return min(value, _LARGEST_LIMIT)

    def kind(self, word: str) -> int:
        return self.whole(word, "a variable's type", _CONTINUOUS, _BINARY)

    def expect_end(self) -> None:
        for line, words in self._lines:
            raise Cursor(line).unexpected("the end of the file", *words)
