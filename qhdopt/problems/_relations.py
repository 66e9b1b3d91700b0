"""SymPy relations as constraints."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from qhdopt.problems._symbolic import SymbolicFunction, coefficients_of, degree_of
from qhdopt.problems.constraints import QuadraticRows

_LIMITS = {
    "<=": (-np.inf, 0.0),
    "<": (-np.inf, 0.0),
    ">=": (0.0, np.inf),
    ">": (0.0, np.inf),
    "==": (0.0, 0.0),
}


def from_relations(constraints: tuple[Any, ...], variables: Any) -> list[Any]:
    """Replace each relation by a constraint that is named after it. Others stay."""
    return [
        _from_relation(item, variables) if hasattr(item, "rel_op") else item
        for k, given in enumerate(constraints)
        for item in _split(f"constraints[{k}]", given)
    ]


def _split(stem: str, given: Any) -> Iterator[Any]:
    """Yield a constraint, or each part of an And. What always holds is left out."""
    import sympy

    if isinstance(given, bool | np.bool_):
        raise TypeError(
            f"{stem} is {given}, as == only tells if two formulas are the same. Write "
            "sympy.Eq(left, right)."
        )
    if given is sympy.false:
        raise ValueError(f"SymPy has found that {stem} can never hold. Check it.")
    if isinstance(given, sympy.And):
        for part in given.args:
            yield from _split(stem, part)
    elif not isinstance(given, sympy.Basic) or getattr(given, "rel_op", "") in _LIMITS:
        yield given
    elif given is not sympy.true:
        raise TypeError(
            f"{stem} must be a relation with <=, >= or sympy.Eq, such as x + y <= 1; "
            f"got {given}."
        )


def _from_relation(relation: Any, variables: Any) -> Any:
    function = SymbolicFunction(
        relation.lhs - relation.rhs, variables, f"The constraint {relation}"
    )
    lower, upper = _LIMITS[relation.rel_op]
    if degree_of(function.expr) > 2:
        jac = function.jacobian if function.is_differentiable else None
        constraint = NonlinearConstraint(function, lower, upper, jac or "2-point")
    else:
        constant, linear, terms = coefficients_of(function.expr, function.variables)
        limits = lower - constant, upper - constant
        if terms.rows.size:
            constraint = QuadraticRows(sparse.csr_array(linear[None]), terms, *limits)
        else:
            constraint = LinearConstraint(linear[None], *limits)
    constraint.names = [str(relation)]
    return constraint
