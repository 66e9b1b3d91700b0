"""What the estimators of many variables share in checking `max_memory`."""

from qhdopt.evaluation import View

_BYTES_PER_COORDINATE = 50  # a fit holds several copies of each shot


def bytes_of_shots(problem: View, n_shots: int) -> int:
    """Estimate the peak memory of taking and refining the shots."""
    return _BYTES_PER_COORDINATE * n_shots * problem.n_variables


def over_memory_error(needed: float, max_memory: float, remedy: str) -> ValueError:
    """Return the error for a fit that needs more bytes than it may take."""
    return ValueError(
        f"This fit needs about {needed:.3g} bytes, and max_memory is "
        f"{max_memory:.3g}. Raise it, or {remedy}."
    )
