"""What a device takes at most, and what a circuit needs."""

from typing import NamedTuple


class Limit(NamedTuple):
    """How much of something a fit needs, and the range that a device allows."""

    needed: int
    most: int
    fewest: int = 0

    @property
    def holds(self) -> bool:
        return self.fewest <= self.needed <= self.most

    def __str__(self) -> str:
        start = f"{self.fewest:,} to" if self.fewest else "up to"
        verdict = "holds" if self.holds else "DOES NOT HOLD"
        return f"{self.needed:,} ({start} {self.most:,} allowed), {verdict}"
