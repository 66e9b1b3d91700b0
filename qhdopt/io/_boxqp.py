"""BoxQP text: n, then c, then Q by rows, in whatever shape people saved it."""

import re
from typing import NamedTuple

import numpy as np

from qhdopt._validation import FloatArray, warn
from qhdopt.problems import QuadraticProblem

_MOST_VARIABLES = 10_000
# A spreadsheet's "#N/A" or "#DIV/0!" is a bad number, not a comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|//|^\W*?[%!]|\s[%!](?:\s|$)")
_NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_HAS_VALUE = re.compile(r"\d|[<>]|\b(?:nan|inf|infinity)\b", re.IGNORECASE)
_MINIMISE = re.compile(r"\bminimi[sz]", re.IGNORECASE)
_THOUSANDS = re.compile(r"(?<![0-9])[1-9][0-9]{0,2},[0-9]{3}(?![0-9eE])")
_PUNCTUATION = str.maketrans("\N{MINUS SIGN};\"'", "-   ")


class _Line(NamedTuple):
    number: int
    values: FloatArray


def read_boxqp(text: str) -> QuadraticProblem:
    """Return the negative of the file's objective."""
    lines = text.split("\n")
    n, values = _parse_either_comma([_without_comment(line) for line in lines])
    if any(_MINIMISE.search(line) for line in lines[:10]):
        warn(
            "The file speaks of minimising, but BoxQP text is read as a maximisation. "
            "To minimise it, negate its numbers or use a .npz file."
        )
    problem = QuadraticProblem(-values[n:].reshape(n, n), -values[:n])
    problem.sense = "maximize"
    return problem


def has_line_of_numbers(text: str) -> bool:
    """Tell whether some line holds only numbers, as one must in BoxQP text."""
    return any(_tokens(_without_comment(line))[1] for line in text.split("\n"))


def _without_comment(line: str) -> str:
    return _COMMENT.split(line, maxsplit=1)[0]


def _parse_either_comma(lines: list[str]) -> tuple[int, FloatArray]:
    """Read commas as separators, or else as decimal marks.

    The two readings give different counts of numbers, so at most one fits the file's n.
    """
    errors = []
    try:
        return _parse([line.replace(",", " ") for line in lines])
    except ValueError as error:
        errors.append(error)
    try:
        result = _parse([line.replace(",", ".") for line in lines])
    except ValueError as error:
        has_semicolons = any(re.search(r"\d,\d+\"?;|;\"?-?\d+,\d", x) for x in lines)
        raise error if has_semicolons else errors[0] from None
    numeric = [(k, text) for k, text in enumerate(lines, 1) if _tokens(text, ".")[1]]
    ambiguous = [(k, _THOUSANDS.search(text)) for k, text in numeric if "," in text]
    if ambiguous and not any("," in _THOUSANDS.sub("", text) for _, text in numeric):
        k, match = ambiguous[0]
        raise ValueError(
            f"line {k}: the comma in {match and match[0]} could mark decimals or "
            "thousands. Write decimal points, and no thousands separators."
        )
    return result


def _tokens(text: str, comma: str = " ") -> tuple[list[str], bool]:
    """Split a line, and tell whether it is made of numbers alone."""
    tokens = text.translate(_PUNCTUATION).replace(",", comma).split()
    return tokens, bool(tokens) and all(map(_NUMBER.fullmatch, tokens))


def _parse(texts: list[str]) -> tuple[int, FloatArray]:
    """Return n and the numbers after it, skipping titles and labels such as "Q:"."""
    lines: list[_Line] = []
    label_faults = []
    for number, text in enumerate(texts, 1):
        tokens, is_numeric = _tokens(text)
        if is_numeric:
            values = np.array(" ".join(tokens).lower().replace("d", "e").split(), float)
            if not np.isfinite(values).all():
                raise ValueError(f"line {number}: a number is too large for a float.")
            lines.append(_Line(number, values))
            if len(lines) == 1:
                _check_dimension(lines[0])
        elif lines and tokens:  # before the first number, any text is a title
            bad = next(token for token in tokens if not _NUMBER.fullmatch(token))
            fault = f"line {number}: expected a number, found {bad[:40]!r}."
            if _HAS_VALUE.search(text):
                raise ValueError(f"{fault} Start a comment with #.")
            label_faults.append(fault)
    if not lines:
        raise ValueError(
            "line 1: it has no line of numbers, as BoxQP text has (n, then c, then Q "
            "by rows), and does not begin as an LP, MPS or QPLIB file does. If it is "
            "one, give format= or --format to see what is wrong."
        )
    n = int(lines[0].values[0])
    values = np.concatenate([line.values for line in lines])[1:]
    if values.size != n + n * n:
        is_short = values.size < n + n * n
        raise ValueError(
            label_faults[0] if label_faults and is_short else _miscount(lines, n)
        )
    return n, values


def _check_dimension(line: _Line) -> None:
    n = line.values[0]
    if not (1 <= n <= _MOST_VARIABLES and n.is_integer()):
        raise ValueError(
            f"line {line.number}: expected the number of variables, a whole number "
            f"from 1 to {_MOST_VARIABLES:,}, found {n:.15g}. "
            "BoxQP text is n, then c, then Q by rows; a larger problem belongs in a "
            ".npz file."
        )


def _miscount(lines: list[_Line], n: int) -> str:
    """Say where a file that has too many or too few numbers goes wrong."""
    counts = np.array([line.values.size for line in lines])
    expected, found = n + n * n, counts.sum() - 1
    totals = (
        f"n = {n} on line {lines[0].number} calls for {expected:,} numbers ({n} of c "
        f"and {n} x {n} of Q), but there are {found:,}."
    )
    uneven = [line for line in lines[1 : n + 2] if line.values.size != n]
    if counts[0] == 1 and 0 < 2 * len(uneven) <= len(lines) - 1:
        size = uneven[0].values.size
        return f"line {uneven[0].number}: expected {n} numbers, found {size}. {totals}"
    if found < expected:
        return f"line {lines[-1].number}: the numbers end too soon. {totals}"
    first_extra = lines[np.searchsorted(counts.cumsum(), expected + 2)]
    return (
        f"line {first_extra.number}: expected the end of the file. {totals} If the "
        "rest are constraints, BoxQP text cannot hold them: use an LP or MPS file."
    )
