"""What the readers of model files share: numbers, errors and a model with lines."""

import math
import re
from collections.abc import Hashable, Iterator

import numpy as np

from qhdopt._validation import FloatArray, warn
from qhdopt.io._text import numbered_lines
from qhdopt.problems import Model, Problem, QuadraticProblem, VariableError
from qhdopt.problems.constraints import Tape

MOST_DECLARED = 2_000_000  # variables or rows; a false header must not exhaust memory
SENSE = re.compile("(?:min|max)(?:imi[sz]e)?", re.IGNORECASE)
INFINITE_LIMIT = 1e20  # as in CPLEX, HiGHS and SCIP
COMMA_HINT = "Write decimal points, and no thousands separators."

_LARGEST_COEFFICIENT = 1e150  # so that no sum or product of two overflows
_MOST_DIGITS = 18


class LineError(ValueError):
    """A fault in a file, at a known line."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(f"line {line}: {message}")
        self.line = line


class Cursor:
    """A line of a file. It reads the numbers there, and makes the errors."""

    _kinds_of_row = "linear and quadratic"

    def __init__(self, line: int = 1) -> None:
        self.line = line

    def fault(self, message: str) -> LineError:
        """Return an error at this line."""
        return LineError(self.line, message)

    def unexpected(self, wanted: str, *words: str, hint: str = "") -> LineError:
        """Return the error for words that do not belong where they are."""
        found = " ".join(words)[:60]
        return self.fault(f"expected {wanted}, found {found!r}. {hint}".strip())

    def unsupported(self, feature: str) -> LineError:
        """Return the error for a feature, in the plural, that we cannot honour."""
        return self.fault(
            f"qhdopt does not support {feature}. Rewrite the model with one objective, "
            f"{self._kinds_of_row} constraints, and continuous and integer variables."
        )

    def cut_short(self, wanted: str) -> LineError:
        """Return the error for a file that ends too soon."""
        return self.fault(
            f"the file is cut short: it ends before {wanted}. Fetch or write it again."
        )

    def coefficient(self, word: str) -> float:
        """Return a finite number."""
        value = to_float(word)
        if abs(value) <= _LARGEST_COEFFICIENT:
            return value
        size = "" if math.isnan(value) else f" of size at most {_LARGEST_COEFFICIENT:g}"
        raise self._not_a_number(word, size)

    def limit(self, word: str, infinity: float = INFINITE_LIMIT) -> float:
        """Return a bound or a row's limit. One as large as `infinity` is infinite."""
        value = to_float(word)
        if math.isnan(value):
            raise self._not_a_number(word)
        return value if abs(value) < infinity else math.copysign(math.inf, value)

    def whole(self, word: str, what: str, least: int, most: int) -> int:
        """Return a count or an index."""
        is_whole = word.isdecimal() and len(word) <= _MOST_DIGITS
        value = int(word) if is_whole else to_float(word)
        if not (least <= value <= most and value == int(value)):
            wanted = f"{what}, a whole number from {least} to {most:,}"
            raise self.unexpected(wanted, word)
        return int(value)

    def _not_a_number(self, word: str, size: str = "") -> LineError:
        hint = COMMA_HINT if "," in word else ""
        return self.unexpected(f"a number{size}", word, hint=hint)


def data_lines(text: str, comments: tuple[str, ...]) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the words of each line that is not blank or a comment."""
    for line, content in numbered_lines(text):
        if (words := content.split()) and not words[0].startswith(comments):
            yield line, words


def to_float(word: str) -> float:
    """Return the number that a word spells, or else NaN."""
    if "_" in word:  # Python reads 1_000 as a number, but no file format does
        return math.nan
    try:
        return float(word)
    except ValueError:
        is_fortran = "d" in word.lower()
        return to_float(word.lower().replace("d", "e")) if is_fortran else math.nan


def _is_empty(lower: float, upper: float) -> bool:
    return lower > upper or lower == math.inf or upper == -math.inf


class FileModel(Model):
    """A model that knows where in its file things are.

    Attributes
    ----------
    lines : dict
        For each variable's number, the line that last bounded it, or first named it.
    """

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[int, int] = {}
        self._warnings: list[str] = []

    def find_or_add(self, name: Hashable, line: int) -> int:
        """Return a variable's number. A new one is continuous, from 0 to infinity."""
        variable = self.variables.get(name)
        if variable is None:
            variable = self.add_variable(name)
            self.lines[variable] = line
        return variable

    def make_binary(self, k: int) -> None:
        """Narrow an integer variable's range to at most 0 and 1."""
        self.lower[k], self.upper[k] = max(self.lower[k], 0.0), min(self.upper[k], 1.0)

    def limit_row(self, row: int, lower: float, upper: float, line: int) -> None:
        """Set a row's limits, if some value lies between them."""
        if _is_empty(lower, upper) or math.isnan(lower) or math.isnan(upper):
            raise LineError(
                line,
                f"no value lies between the limits {lower:g} and {upper:g} of row "
                f"{self.row_names[row]}. Correct them.",
            )
        self.row_lower[row], self.row_upper[row] = lower, upper

    def warn_later(self, line: int, message: str) -> None:
        """Keep a warning, to be given only if the whole file can be read."""
        self._warnings.append(f"Line {line}: {message}")

    def check(self, last_line: int) -> None:
        """Refuse a model that has no variable, or one with an empty range."""
        if not self.variables:
            raise LineError(last_line, "the model ends without having any variable.")
        for name, k in self.variables.items():
            if _is_empty(self.lower[k], self.upper[k]):
                is_default = self.lower[k] == 0 and np.isfinite(self.upper[k])
                hint = ": a lower bound is 0 unless it is given" if is_default else ""
                raise LineError(
                    self.lines[k],
                    f"no value lies between the bounds {self.lower[k]:g} and "
                    f"{self.upper[k]:g} of variable {name}. Correct them{hint}.",
                )

    def to_problem(
        self, default_bounds: FloatArray | None, tape: Tape | None = None
    ) -> Problem:
        """Give the warnings, and build the problem."""
        for message in self._warnings:
            warn(message)
        try:
            return self.build(QuadraticProblem, default_bounds, tape)
        except VariableError as error:
            raise LineError(self.lines[error.variable], str(error)) from None
