"""How often a method succeeds, and how long it takes to."""

import math

from qhdopt._validation import check_finite, check_positive


def time_to_solution(
    probability: float, time_per_shot: float, confidence: float = 0.99
) -> float:
    """Return the time for enough shots that at least one is likely to succeed.

    This is the paper's ``time_per_shot * ceil(log(1 - confidence) / log(1 - p))``.

    Parameters
    ----------
    probability : float
        The chance p that one shot succeeds.
    time_per_shot : float
        In any unit, which the result then has.
    confidence : float, default=0.99
        The wanted chance of at least one success.

    Returns
    -------
    float
        Infinite for p = 0, and one shot's time for p = 1.

    Examples
    --------
    >>> time_to_solution(0.5, 2.0), time_to_solution(1, 2.0), time_to_solution(0, 2.0)
    (14.0, 2.0, inf)
    """
    p = check_finite("probability", probability)
    seconds = check_positive("time_per_shot", time_per_shot, allow_zero=True)
    if not 0 <= p <= 1 + 1e-9:  # a sum of probabilities may round to just above 1
        raise ValueError(f"probability must be between 0 and 1, got {probability}.")
    if not 0 < check_finite("confidence", confidence) < 1:
        raise ValueError(
            f"confidence must be strictly between 0 and 1, got {confidence}."
        )
    if p >= confidence:
        return seconds
    n_shots = math.log1p(-confidence) / math.log1p(-p) if p else math.inf
    return seconds * math.ceil(n_shots - 1e-9) if n_shots < math.inf else math.inf
