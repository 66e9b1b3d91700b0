"""The header of AMPL's .nl files, and their numbers, whether as text or binary."""

import math
import re
import struct
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from qhdopt.io._parsing import MOST_DECLARED, Cursor, LineError, to_float
from qhdopt.io._text import numbered_lines

_START = r"[ \t]*\d*(?:[ \t]+[-+.\deE]+)*[ \t]*(?:#.*)?\s*\n\s*\d+[ \t]+\d+[ \t]+\d"
_TEXT, _BINARY = re.compile(rf"\s*g{_START}"), re.compile(f"b{_START}".encode())
_COUNTS_PER_LINE = 3, 2, 2, 2, 2, 2, 2, 2, 5  # at least, after the first line
_LARGEST_COUNT = 2**31


def is_nl(text: str) -> bool:
    """Tell whether a text begins as an .nl file does."""
    return bool(_TEXT.match(text))


def is_binary_nl(start: bytes) -> bool:
    """Tell whether a file begins as a binary .nl file does."""
    return bool(_BINARY.match(start))


class Header(NamedTuple):
    """What the first ten lines declare."""

    options: list[str]  # a solver must repeat them in its answer
    n_variables: int
    n_rows: int
    n_objectives: int
    n_shared: int  # expressions
    n_linear_terms: int
    integers: list[range]
    binaries: range


class Tokens(Cursor):
    """The words of the text form, without its comments."""

    _kinds_of_row = "algebraic"

    def __init__(self, text: str) -> None:
        super().__init__()
        self._lines, self._words = self._split(text), list[str]()

    def header(self, size: int) -> Header:
        """Read the header of a file of `size` bytes, and refuse what we cannot do."""
        first, lines = next(self._lines, [""]), []
        if first[0][:1] not in ("g", "b"):
            raise self.unexpected("an .nl header, which begins with g or b", *first)
        for words, least in zip(islice(self._lines, 9), _COUNTS_PER_LINE, strict=False):
            if len(words) < least:
                raise self.unexpected(f"{least} or more counts", *words)
            lines.append([self.whole(w, "a count", 0, _LARGEST_COUNT) for w in words])
            self._check_counts(len(lines), lines[-1] + [0] * 6, size)
        if len(lines) < len(_COUNTS_PER_LINE):
            raise self.cut_short("the end of its header")
        sizes, _, _, nonlinear, kinds, discrete, nonzeros, _, shared = lines
        self._is_big_endian = kinds[2:3] == [2]
        # Integers come last among the variables that are nonlinear in both the rows and
        # the objective, in the rows, and in the objective; and last of all.
        (in_rows, in_objective, in_both, *_), n = [*nonlinear, 0], sizes[0]
        n_binary, n_general, *counts = [*discrete, 0, 0, 0][:5]
        ends = in_both, in_rows, max(in_rows, in_objective), n
        counts.append(n_binary + n_general)
        integers = [range(e - count, e) for e, count in zip(ends, counts, strict=True)]
        if any(one.start < 0 or one.stop > n for one in integers):
            raise self.fault("the header counts more integers than variables.")
        binaries = range(n - n_binary - n_general, n - n_general)
        options = " ".join(first)[1:].split()
        totals = sum(shared), sum(nonzeros[:2])
        return Header(options, n, sizes[1], sizes[2], *totals, integers, binaries)

    def key(self) -> str:
        """Return the letter that begins a segment or a node; nothing at the end."""
        if not self._words:
            self._words = next(self._lines, [""])[::-1]
        if len(word := self._words.pop()) > 1:
            self._words.append(word[1:])
        return word[:1]

    def integer(self, what: str, stop: int = _LARGEST_COUNT) -> int:
        """Return a whole number below `stop`."""
        return self.whole(self._word(what), what, 0, stop - 1)

    def number(self, kind: str = "n") -> float:
        """Return a real number. In the binary form, `kind` says how it is stored."""
        if math.isnan(value := to_float(word := self._word("a number"))):
            raise self._not_a_number(word)
        return value

    def name(self) -> str:
        """Return the name of a suffix."""
        return self._word("a name")

    def _word(self, what: str) -> str:
        if not self._words:
            self._words = next(self._lines, [])[::-1]
        if not self._words:
            raise self.cut_short(what)
        return self._words.pop()

    def _split(self, text: str) -> Iterator[list[str]]:
        for self.line, content in numbered_lines(text):
            if words := content.partition("#")[0].split():
                yield words

    def _check_counts(self, line: int, counts: list[int], size: int) -> None:
        refused = {
            (1, "several objectives"): counts[2] > 1,
            (1, "logical constraints"): counts[5],
            (2, "complementarity constraints"): counts[2],
            (5, "imported functions"): counts[1],
        }
        for (own, feature), is_present in refused.items():
            if own == line and is_present:
                raise self.unsupported(feature)
        if line == 1 and max(counts[:2]) > min(size, MOST_DECLARED):
            raise self.fault(
                f"the header declares {counts[0]:,} variables and {counts[1]:,} rows, "
                f"but the file has {size:,} bytes, and the limit is {MOST_DECLARED:,}. "
                "If it is cut short or damaged, write it again."
            )


class BinaryTokens(Tokens):
    """The binary form, whose header is text."""

    def __init__(self, data: bytes) -> None:
        *header, self._data = data.split(b"\n", 10)
        super().__init__(b"\n".join(header).decode("latin-1"))
        self._offset, self._header_size = 0, len(data) - len(self._data)

    def fault(self, message: str) -> LineError:
        place = f"at byte {self._header_size + self._offset:,}, " * (self._offset > 0)
        return LineError(self.line + (self._offset > 0), place + message)

    def key(self) -> str:
        self._offset += 1
        return self._data[self._offset - 1 : self._offset].decode("latin-1")

    def integer(self, what: str, stop: int = _LARGEST_COUNT) -> int:
        return self.whole(str(self._unpack("i", what)), what, 0, stop - 1)

    def number(self, kind: str = "n") -> float:
        value = self._unpack({"n": "d", "s": "h", "l": "i"}[kind], "a number")
        if math.isnan(value):
            raise self._not_a_number("nan")
        return float(value)

    def name(self) -> str:
        length = self.integer("the length of a name", len(self._data))
        self._offset += length
        return self._data[self._offset - length : self._offset].decode("latin-1")

    def _unpack(self, code: str, what: str) -> float:
        code, start = "<>"[self._is_big_endian] + code, self._offset
        self._offset += struct.calcsize(code)
        if self._offset > len(self._data):
            raise self.cut_short(what)
        return struct.unpack_from(code, self._data, start)[0]
