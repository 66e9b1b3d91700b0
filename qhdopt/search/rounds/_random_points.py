"""Random points, while there is nothing to descend along."""

import numpy as np

from qhdopt.search.rounds._base import CALLS_PER_VARIABLE, Round


class RandomPoints(Round):
    """Random points, for as long as f has had the same value everywhere.

    Such an f is often a constant penalty, or overflows, except near a corner, the
    centre or zero. Uniform points of many variables never come near those, so half of
    the points are pulled towards one of them.
    """

    name = "random points"

    def can_run(self) -> bool:
        return self._context.is_flat

    def is_urgent(self) -> bool:
        n_rounds = self._context.n_rounds
        return n_rounds > 1 and n_rounds % 4 > 0

    def run(self) -> None:
        view = self._next_view()
        rng, (low, high) = self._context.rng, view.bounds.T
        n = CALLS_PER_VARIABLE * min(view.n_free, 100)
        zero = np.zeros(view.n_free).clip(low, high)
        mixed_corner = np.where(rng.random(view.n_free) < 0.5, low, high)
        foci = rng.choice([low, high, mixed_corner, low + view.widths / 2, zero], n)
        shares = np.minimum(2 * rng.random(n), 1)
        shares[(foci == zero).all(axis=1) & (rng.random(n) < 0.5)] **= 12  # any scale
        points = foci + shares[:, None] * (rng.uniform(low, high, foci.shape) - foci)
        view.axis_values(points.clip(low, high))
