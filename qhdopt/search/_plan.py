"""What a plan is: kinds of round with their shares, and a rule for stopping."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from qhdopt.evaluation import View
from qhdopt.search._context import Context
from qhdopt.search.rounds._base import Round

# Each kind's share of the calls or, for a quadratic, of the counted work. Ties go to
# the earlier, and 0 runs only if urgent.
Shares: TypeAlias = dict[type[Round], float]
FOLLOWS = -1.0  # in place of a weight: it runs after each other round, as part of it


class Wait(NamedTuple):
    """With ``patience="auto"``, the search ends when any of these is reached.

    A second is about 1e9 of work. `Tally` and `Archive` say what the others count.
    """

    # Since the last progress:
    calls: float = math.inf
    descents: float = math.inf
    work: float = math.inf
    confirmations: float = math.inf
    # In all:
    hits: float = math.inf
    all_descents: float = math.inf
    all_work: float = math.inf

    def is_over(self, context: Context) -> bool:
        idle, done = context.idle(), context.tally()
        since = idle.calls, idle.descents, idle.work, idle.confirmations
        waited = *since, context.archive.n_hits, done.descents, done.work
        return any(amount >= most for amount, most in zip(waited, self, strict=True))


class Plan(NamedTuple):
    """How to search one kind of problem."""

    suits: Callable[[View], bool]
    rounds: Shares
    wait: Callable[[Context], Wait]
