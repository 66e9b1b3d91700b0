"""Loading a problem from a file, and detecting the file's format."""

import contextlib
import io
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import IO

from qhdopt._choices import FORMATS
from qhdopt._validation import FloatArray, check_option
from qhdopt.io._boxqp import has_line_of_numbers, read_boxqp
from qhdopt.io._edge_lists import is_edge_list, read_either, read_maxcut, read_qubo
from qhdopt.io._lp import read_lp
from qhdopt.io._lp_tokens import is_lp
from qhdopt.io._mps import is_mps, read_mps
from qhdopt.io._nl import read_nl
from qhdopt.io._nl_tokens import is_binary_nl, is_nl
from qhdopt.io._numpy import read_npy, read_npz
from qhdopt.io._parsing import FileModel
from qhdopt.io._qplib import is_qplib, read_qplib
from qhdopt.io._text import decode, read_bytes, unpack
from qhdopt.problems import Problem, QuadraticProblem, check_default_bounds

_TextReader = Callable[[str], FileModel | QuadraticProblem]

_TEXT_READERS: dict[str, _TextReader] = {
    "lp": read_lp,
    "mps": read_mps,
    "qps": read_mps,
    "qplib": read_qplib,
    "maxcut": read_maxcut,
    "qubo": read_qubo,
    "boxqp": read_boxqp,
}

_OTHER_SUFFIXES = {"mc": "maxcut", "rudy": "maxcut", "sparse": "qubo"}
_GZIP, _NPY, _ZIP = b"\x1f\x8b", b"\x93NUMPY", (b"PK\x03\x04", b"PK\x05\x06")
_QBSOLV = re.compile(r"(?:\s*+[c#].*\n)*+\s*+p\s+qubo\s", re.IGNORECASE)
_HEAD = 2**18  # how many characters are looked at to detect the format


def load_problem(
    path: str | os.PathLike[str],
    format: str | None = None,
    default_bounds: tuple[float, float] | None = None,
) -> Problem:
    r"""Read a model from a file, which may be compressed by gzip.

    If the file asks for a maximum, the problem is the **negative** of its objective,
    and has ``sense == "maximize"``. What qhdopt cannot honour, such as an SOS
    constraint, is refused. Pickles are never loaded.

    Parameters
    ----------
    path : str or path-like
        The file.
    format : str, optional
        By default it is detected from the content, or from the suffix where the content
        is ambiguous.

        - "lp", "mps", "qps" and "qplib" hold constraints, integers and names.
        - "nl" is AMPL's format, text or binary, which Pyomo and JuMP write too. Names
          are read from the .col and .row files beside it, and `minimize` begins at its
          starting point. Terms that are not quadratic need the extra ``nonlinear``.
        - "maxcut" and "qubo" are edge lists: a line ``n m``, then m lines ``i j w``.
        - "boxqp" is text: n, then c, then Q by rows. It asks to maximise
          ``x @ Q @ x / 2 + c @ x`` on the unit box.
        - "npz" is an archive of ``Q`` and ``b``, and perhaps ``bounds``, ``offset``,
          and ``Q_c`` and ``b_c`` for ``Q_c @ x == b_c``. A sparse Q is given by its CSR
          arrays ``Q_data``, ``Q_indices`` and ``Q_indptr``, or by ``Q_data``, ``Q_row``
          and ``Q_col``.
        - "npy" is the format of the QHD paper's instances: Q, b, Q_c and b_c, saved one
          after another.
    default_bounds : (low, high), optional
        Supplies the ends of ranges that neither the file nor its constraints bound.
        Without it they stay open, which `minimize` takes and estimators refuse.

    Returns
    -------
    Problem
        Named after the file. It is a `QuadraticProblem`, unless an .nl file has terms
        of other kinds.

    Raises
    ------
    ValueError
        If the content is not such a model. The message names the line.

    See Also
    --------
    qhdopt.QuadraticProblem.from_dimod : Convert a model of dimod.
    qhdopt.minimize : Solve the problem.

    Notes
    -----
    In an edge list, nodes are counted from 1 and each is a binary variable. With sums
    over the file's lines, "maxcut" asks for

    .. math::

        \max_x \sum w_{ij} \, (x_i + x_j - 2 x_i x_j).

    A "qubo" file lists one triangle of a symmetric matrix, and so asks for

    .. math::

        \min_x \sum_{i = j} w_{ij} \, x_i + 2 \sum_{i \ne j} w_{ij} \, x_i x_j.

    References
    ----------
    F. Furini and others, "QPLIB: a library of quadratic programming instances",
    Mathematical Programming Computation, describes the "qplib" format.
    """
    format = format.lower() if isinstance(format, str) else format
    check_option("format", format, (None, *FORMATS))
    default = check_default_bounds(default_bounds)
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"path must name a file, got a {type(path).__name__}. Save the model "
            "first; in Pyomo that is model.write('model.nl')."
        )
    path = Path(path).expanduser()
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    with path.open("rb") as file:
        try:
            content: IO[bytes] = file
            start = file.peek(len(_NPY))
            if start.startswith(_GZIP):
                start = unpack(read_bytes(file))
                content = io.BytesIO(start)
            problem: Problem
            if _is_arrays(start, format):
                is_npy = start.startswith(_NPY)
                problem = read_npy(content) if is_npy else read_npz(content, default)
            else:
                data = read_bytes(file) if content is file else start
                problem = _read_model(data, format, plain, default)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}: {error}") from None
    problem.name = plain.stem
    return problem


def _is_arrays(start: bytes, format: str | None) -> bool:
    """Tell whether a file is .npy or .npz, and refuse a `format` that disagrees."""
    found = "npy" if start.startswith(_NPY) else "npz" if start.startswith(_ZIP) else ""
    if format not in (None, found) and (found or format in ("npy", "npz")):
        actual = f"a .{found} file" if found else "not one of NumPy's files"
        raise ValueError(f"the format is given as {format}, but it is {actual}.")
    return bool(found)


def _read_model(
    data: bytes, format: str | None, path: Path, default_bounds: FloatArray | None
) -> Problem:
    if is_binary_nl(data[:_HEAD]) and format in (None, "nl"):
        return read_nl(data, path.with_suffix(""), default_bounds)
    text, suffix = decode(data), path.suffix[1:].lower()
    if not text or text.isspace():
        raise ValueError("line 1: the file is empty. Fetch or write it again.")
    if _QBSOLV.match(text):
        raise ValueError(
            "qhdopt does not read qbsolv's format. Make it an edge list: begin with a "
            "line 'n m', count nodes from 1, and halve the weights off the diagonal."
        )
    is_named = suffix == "nl" and text.lstrip().startswith("g")
    if format == "nl" or (format is None and (is_named or is_nl(text[:_HEAD]))):
        return read_nl(text, path.with_suffix(""), default_bounds)
    model = _TEXT_READERS[format](text) if format else _read_unknown(text, suffix)
    return model.to_problem(default_bounds) if isinstance(model, FileModel) else model


def _read_unknown(text: str, suffix: str) -> FileModel | QuadraticProblem:
    head = text[:_HEAD]
    if is_qplib(head):
        return read_qplib(text)
    reader = _likely_reader(head, suffix)
    try:
        return reader(text)
    except ValueError as error:
        if not has_line_of_numbers(head):
            raise
        if reader is read_boxqp:
            raise ValueError(
                f"{error} The file was taken for BoxQP text. If it is of another kind, "
                "give format= or --format."
            ) from None
        # BoxQP text may have any suffix, and any title, such as "Maximize" or "Name".
        with contextlib.suppress(ValueError):
            return read_boxqp(text)
        raise


def _likely_reader(head: str, suffix: str) -> _TextReader:
    by_suffix = _TEXT_READERS.get(_OTHER_SUFFIXES.get(suffix, suffix), read_boxqp)
    if is_mps(head):
        return read_mps
    if is_lp(head):
        return read_lp
    if is_edge_list(head) and by_suffix not in (read_maxcut, read_qubo):
        return read_either
    return by_suffix
