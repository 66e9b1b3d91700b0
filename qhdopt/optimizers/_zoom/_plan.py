"""The cost of all rounds of a `Zoom`."""

import textwrap
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, repr=False)
class ZoomPlan:
    """What a fit would submit at most. `Zoom.dry_run` describes the attributes."""

    round: Any
    n_rounds: int

    @property
    def n_jobs(self) -> int | None:
        return self._total("n_jobs")

    @property
    def n_shots(self) -> int | None:
        if hasattr(self.round, "reads"):
            return self.n_rounds * sum(self.round.reads)
        return self._total("n_shots")

    @property
    def qpu_seconds(self) -> float | None:
        return self._total("qpu_seconds")

    @property
    def price(self) -> float | None:
        return self._total("price")

    def _total(self, name: str) -> Any:
        each = getattr(self.round, name, None)
        return None if each is None else self.n_rounds * each

    def __repr__(self) -> str:
        totals = [
            ("jobs             {}", self.n_jobs),
            ("shots            {}", self.n_shots),
            ("QPU time         {:.3g} s", self.qpu_seconds),
            ("price            {:.2f} USD", self.price),
        ]
        lines = [f"  {line.format(n)}" for line, n in totals if n is not None]
        one = textwrap.indent(str(self.round), "  ")
        return "\n".join(["one round", one, f"all {self.n_rounds} rounds", *lines])
