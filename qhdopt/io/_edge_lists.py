"""Max-Cut and QUBO as edge lists: a line ``n m``, then m lines ``i j w``."""

import math
from array import array
from collections.abc import Iterator
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qhdopt._validation import FloatArray
from qhdopt.io._parsing import MOST_DECLARED, Cursor, LineError, data_lines, to_float
from qhdopt.problems import QuadraticProblem

_COMMENTS = "#", "%", "//"
_MOST_EDGES = 10**9
_LINES_TO_DETECT = 5


class _Edges(NamedTuple):
    n_nodes: int
    first: NDArray[np.intp]
    second: NDArray[np.intp]
    lines: NDArray[np.intp]
    weights: FloatArray


def is_edge_list(head: str) -> bool:
    """Tell whether text begins with two counts, and then lines of three numbers."""
    lines = [words for _, words in islice(_lines(head), _LINES_TO_DETECT)]
    return (
        len(lines) > 1
        and _is_header(lines[0])
        and all(word.isdecimal() for word in lines[0][:2] + lines[1][:2])
        and 2 * sum(len(words) == 3 for words in lines[1:]) >= len(lines) - 1
    )


def read_maxcut(text: str) -> QuadraticProblem:
    """Return the negative of the cut's weight. Each node's bit gives its side."""
    n, first, second, _, weights = _read_edges(text)
    weights = np.where(first == second, 0.0, weights)  # a loop is never cut
    # An edge is cut where x_i + x_j - 2 x_i x_j is 1.
    Q = sparse.coo_array((4 * weights, (first, second)), shape=(n, n))
    degrees = np.bincount(first, weights, n) + np.bincount(second, weights, n)
    problem = QuadraticProblem(Q, 0.0 - degrees, integrality=True)
    problem.sense = "maximize"
    return problem


def read_qubo(text: str) -> QuadraticProblem:
    """Return x'Qx over binary x, where one triangle of a symmetric Q is listed."""
    return _to_qubo(_read_edges(text))


def read_either(text: str) -> QuadraticProblem:
    """Read a list whose kind was not given, if a diagonal entry shows it is a QUBO."""
    edges = _read_edges(text)
    if not edges.weights[edges.first == edges.second].any():
        raise LineError(
            next(_lines(text))[0],
            "this edge list could be a Max-Cut graph or a QUBO matrix. Give "
            "format='maxcut' or format='qubo', or --format on the command line.",
        )
    return _to_qubo(edges)


def _to_qubo(edges: _Edges) -> QuadraticProblem:
    n, first, second, lines, weights = edges
    is_diagonal = first == second
    is_mirror = (first > second) & np.isin(second * n + first, first * n + second)
    for k in np.flatnonzero(is_mirror)[:1]:
        raise LineError(
            lines[k],
            f"the entry {first[k] + 1} {second[k] + 1} is listed in both triangles. "
            "List one: each entry also stands for its mirror image.",
        )
    # As x^2 = x for a bit, the diagonal can be the linear term. f is then linear in
    # each variable, so even its continuous minimum is at a corner of the box.
    b = np.bincount(first, weights * is_diagonal, n)
    Q = sparse.coo_array((4 * weights * ~is_diagonal, (first, second)), shape=(n, n))
    return QuadraticProblem(Q, b, integrality=True)


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    for line, words in data_lines(text, _COMMENTS):
        words = list(takewhile(lambda word: not word.startswith(_COMMENTS), words))
        if not words[0].isdecimal():
            words = _cells(words)
        if words:
            yield line, words


def _cells(words: list[str]) -> list[str]:
    """Split a spreadsheet's row, whose separator follows the first whole number."""
    separator = words[0].lstrip('"0123456789')[:1]
    if separator not in (",", ";"):
        return words
    return " ".join(words).replace('"', "").replace(separator, " ").split()


def _is_header(words: list[str]) -> bool:
    """Tell whether there are two words, and perhaps a remark that is not a number."""
    return len(words) == 2 or (len(words) > 2 and math.isnan(to_float(words[2])))


def _count_title_lines(text: str) -> int:
    """Count the lines of words before the header, if a header soon follows them."""
    for k, (_, words) in enumerate(islice(_lines(text), _LINES_TO_DETECT)):
        if not math.isnan(to_float(words[0])):
            return k if _is_header(words) else 0
    return 0


def _read_edges(text: str) -> _Edges:
    at, lines = Cursor(), islice(_lines(text), _count_title_lines(text), None)
    at.line, words = next(lines, (1, []))
    if not _is_header(words):
        raise at.unexpected("the numbers of nodes and of edges", *words)
    n = at.whole(words[0], "the number of nodes", 1, MOST_DECLARED)
    m = at.whole(words[1], "the number of edges", 0, _MOST_EDGES)
    places, weights = array("q"), array("d")
    for at.line, words in lines:
        if len(weights) == m:
            wanted = f"the end of the file after {m:,} edges"
            raise at.unexpected(wanted, *words, hint="Correct the first line.")
        if len(words) != 3:
            raise at.unexpected("two nodes and a weight", *words)
        places.extend(at.whole(word, "a node", 1, n) - 1 for word in words[:2])
        places.append(at.line)
        weights.append(at.coefficient(words[2]))
    if len(weights) < m:
        raise at.cut_short(f"edge {len(weights) + 1:,} of {m:,}")
    first, second, numbers = np.asarray(places).reshape(-1, 3).T
    return _Edges(n, first, second, numbers, np.asarray(weights))
