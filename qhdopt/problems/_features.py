"""What a problem has beyond f and its box, and so what a tool must honour."""

from qhdopt.problems._problem import Problem, statement_of

CONSTRAINTS, INTEGERS = "constraints", "integer variables"
ALL_FEATURES = frozenset({CONSTRAINTS, INTEGERS})


def features_of(problem: Problem) -> set[str]:
    """Return those of `ALL_FEATURES` that a problem has, beyond f and the box."""
    (low, high), integrality = problem.bounds.T, problem.integrality
    present = {
        CONSTRAINTS: statement_of(problem).rows is not None,
        INTEGERS: integrality is not None and (low < high)[integrality].any(),
    }
    return {feature for feature, is_present in present.items() if is_present}


def refuse_features(problem: Problem, tool: str, remedy: str) -> None:
    """Refuse a problem that has features, naming the `tool` and a `remedy`."""
    if features := features_of(problem):
        raise ValueError(
            f"This problem has {' and '.join(sorted(features))}, which {tool} cannot "
            f"honour. {remedy}."
        )
