"""A problem with integer variables and linear constraints, as one QUBO."""

from functools import cache
from typing import NamedTuple

from sklearn.base import clone

from qhdopt.encodings._base import Encoding, register_of
from qhdopt.encodings._linear import CountingEncoding, HammingEncoding
from qhdopt.encodings._models import QUBO
from qhdopt.encodings._objective import objective_qubo, penalize_illegal
from qhdopt.encodings._one_hot import OneHotEncoding
from qhdopt.encodings._penalties import Penalty, penalize_rows
from qhdopt.encodings._register import Layout, Register
from qhdopt.encodings._unary import UnaryEncoding
from qhdopt.evaluation import View

# How many values an integer variable may have, if f is quadratic and if it is not.
_MOST_COUNTED, _MOST_TABULATED = 2**16, 256


class EncodedProblem(NamedTuple):
    """A QUBO, and what its bits mean."""

    qubo: QUBO
    layout: Layout
    penalties: tuple[Penalty, ...]


def encode_problem(
    problem: View, encoding: Encoding | None, penalty: float
) -> EncodedProblem:
    """Return a model whose ground state is the best feasible point of the grid.

    The constraints must have passed `check_linear`, and `penalty` must be above 1.
    """
    is_quadratic = problem.form is not None
    if encoding is None:
        encoding = HammingEncoding() if is_quadratic else UnaryEncoding()
    layout = _lay_out(problem, encoding, is_quadratic)
    qubo, penalties = penalize_rows(
        objective_qubo(problem, layout), problem, layout, penalty
    )
    return EncodedProblem(penalize_illegal(qubo, layout), layout, penalties)


def _lay_out(problem: View, encoding: Encoding, is_quadratic: bool) -> Layout:
    """Choose each variable's register. An integer gets a level for each value."""
    ordinary = register_of(encoding)
    most = _MOST_COUNTED if is_quadratic else _MOST_TABULATED

    @cache
    def for_integer(n_values: int) -> Register:
        if n_values > most:
            raise ValueError(
                f"An integer variable has {n_values:,} values, and a QUBO of this "
                f"objective can hold {most:,}. Narrow its bounds, or use "
                "SemiclassicalQHD."
            )
        # Resize the user's encoding, unless it would grow and a binary one can serve.
        if n_values <= len(ordinary.levels) or not is_quadratic:
            if isinstance(encoding, OneHotEncoding) and n_values > 2:
                return register_of(clone(encoding).set_params(r=n_values))
            if isinstance(encoding, OneHotEncoding):
                return register_of(UnaryEncoding(1, penalty=encoding.penalty))
            if isinstance(encoding, HammingEncoding | UnaryEncoding):
                return register_of(clone(encoding).set_params(r=n_values - 1))
        return register_of(CountingEncoding(n_values)) if is_quadratic else ordinary

    if (problem.is_integer & problem.is_log).any():
        raise ValueError(
            "A QUBO gives an integer variable all its values, so it cannot have "
            "log_scale. Leave that out for the integers."
        )
    kinds = zip(problem.is_integer, problem.widths, strict=True)
    return Layout(
        [
            for_integer(int(width) + 1) if integer else ordinary
            for integer, width in kinds
        ]
    )
