"""Hypothesis strategies for problems and schedules."""

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

from qhdopt import QuadraticProblem
from qhdopt.schedules import (
    AnnealerSchedule,
    GeometricSchedule,
    LinearSchedule,
    LocalAdiabaticSchedule,
    NesterovSchedule,
)


def in_ci(n_examples):
    """Set a property's examples for seeded runs; the thorough profile keeps its own."""
    return settings(max_examples=n_examples) if settings().derandomize else settings()


seeds = st.integers(0, 2**32 - 1)


@st.composite
def quadratics(draw, max_variables=3, unit_box=False):
    d = draw(st.integers(1, max_variables))
    rng = np.random.default_rng(draw(seeds))
    low = rng.uniform(-2, 2, d)
    bounds = (
        (0, 1) if unit_box else np.column_stack([low, low + rng.uniform(0.2, 2, d)])
    )
    return QuadraticProblem(
        rng.normal(size=(d, d)), rng.normal(size=d), bounds, offset=rng.normal()
    )


durations = st.floats(0.2, 2)
schedules = st.one_of(
    st.builds(GeometricSchedule, durations, end_ratio=st.floats(1e-3, 1e-2)),
    st.builds(NesterovSchedule, durations, regularization=st.floats(0.5, 2)),
    st.builds(LinearSchedule, durations),
    st.builds(LocalAdiabaticSchedule, durations),
    durations.map(lambda t: AnnealerSchedule([(0, 0), (t / 2e3, 0.2), (t / 1e3, 1)])),
)


def rate(succeeds, n_seeds):
    """Return the share of seeds with which a random search succeeds."""
    return sum(bool(succeeds(seed)) for seed in range(n_seeds)) / n_seeds
