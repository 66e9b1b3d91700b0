"""`check_optimizer` and the base class, as the author of an estimator meets them."""

import contextlib

import numpy as np
import pytest

from qhdopt import Multistart, Problem
from qhdopt.base import BaseOptimizer, Outcome
from qhdopt.datasets import load_function
from qhdopt.testing import check_optimizer


class Uniform(BaseOptimizer):
    def take_shots(self, run):
        return Outcome(run.rng.random((self.n_shots, run.problem.n_free)))


class Unseeded(BaseOptimizer):
    def take_shots(self, run):
        return Outcome(
            np.random.default_rng().random((self.n_shots, run.problem.n_free))
        )


class Miscounting(BaseOptimizer):
    def take_shots(self, run):
        return Outcome(run.rng.random((7, run.problem.n_free)))


class Meddling(Uniform):
    def take_shots(self, run):
        self.n_threads = 1
        return super().take_shots(run)


class Chatty(Uniform):
    def take_shots(self, run):
        print("running")
        return super().take_shots(run)


class Repeating(Uniform):
    def sample(self, n_samples=1, random_state=None):
        return super().sample(n_samples, 0)


class Deaf(Uniform):
    def take_shots(self, run):
        outcome = super().take_shots(run)
        for time in range(3):
            run.monitor.record_points(time, outcome.shots)
        return outcome


class Stubborn(Uniform):
    def take_shots(self, run):
        with contextlib.suppress(KeyboardInterrupt):
            for _ in range(5):
                run.problem.values(super().take_shots(run).shots)
        return super().take_shots(run)


class Straying(Uniform):
    def sample(self, n_samples=1, random_state=None):
        return super().sample(n_samples, random_state) + 1


class Rounding(Uniform):
    supported_features = frozenset({"integer variables"})

    def sample(self, n_samples=1, random_state=None):
        return 0.999 * super().sample(n_samples, random_state) + 0.001 * self.x_


class Unconstrained(Uniform):
    def fit(self, problem, callback=None):
        if getattr(problem, "constraints", None):
            problem = Problem(lambda x, f=problem: f(x), problem.bounds)
        return super().fit(problem, callback)


class Boastful(Unconstrained):
    supported_features = frozenset({"constraints"})


class Forgetful(Uniform):
    def __init__(self, n_steps=10):
        self.steps = n_steps


class Sparing(Uniform):
    def __init__(self, n_shots=10):
        self.n_shots = n_shots


@pytest.mark.parametrize(
    ("kind", "complaint"),
    [
        (Unseeded, "one seed gives one result"),
        (Miscounting, "a point for each shot"),
        (Meddling, "a parameter has changed"),
        (Chatty, "it printed 'running"),
        (Repeating, "two draws were the same"),
        (Deaf, "the run went on"),
        (Stubborn, "the interrupt was swallowed"),
        (Straying, "a draw left the box"),
        (Rounding, "a shot has a fractional integer"),
        (Unconstrained, "constraints are honoured or refused.*no ValueError"),
        (Boastful, "constraints are honoured or refused.*Not equal"),
        (Forgetful, "under its own name.*n_steps"),
        (Sparing, "must take n_threads, random_state, refine, verbose"),
    ],
)
@pytest.mark.slow
def test_broken_promises_are_named(kind, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check_optimizer(kind())


def test_one_method_makes_an_estimator_that_can_be_compared():
    pytest.importorskip("pandas")
    from qhdopt.analysis import compare

    optimizers = [Uniform(random_state=0), Multistart(random_state=0)]
    table = compare(optimizers, [load_function("hosaki")], verbose=False)
    assert list(table.optimizer) == ["Uniform", "Multistart"]
    assert table.success_probability.tolist() == pytest.approx([0.6, 0.6], abs=0.1)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        (np.zeros((5, 2)), r"must return Outcome\(shots\)"),
        (Outcome(np.zeros((2, 5))), r"shape \(n_shots, 2\)"),
        (Outcome(np.zeros((5, 2)), {"n_shots": 3}), "Call it n_shots_"),
        (Outcome(np.full((5, 2), 4.0)), "points of the unit box"),
        (Outcome(np.full((5, 2), np.nan)), "points of the unit box"),
    ],
)
def test_bad_shots_are_refused(outcome, message):
    class Careless(BaseOptimizer):
        def take_shots(self, run):
            return outcome

    with pytest.raises((TypeError, ValueError), match=message):
        Careless().fit(load_function("levy"))


@pytest.mark.parametrize("dtype", [int, bool, np.float32])
def test_points_may_have_any_real_type(dtype):
    class Corners(BaseOptimizer):
        def take_shots(self, run):
            corners = np.array([[1, 1], [0, 1], [1, 1]], dtype)
            assert run.problem.values(corners).tolist() == [3, 2, 3]
            with pytest.raises(ValueError, match=r"rows, of shape \(n, 2\)"):
                run.problem.values(corners[0])
            return Outcome(corners)

    assert (
        Corners(refine=False).fit(Problem(lambda x: x @ [1, 2], [(0, 1)] * 2)).fun_ == 2
    )


def test_a_feature_is_refused_unless_it_is_declared():
    class Whole(Uniform):
        supported_features = frozenset({"integer variables"})

    problem = Problem(lambda x: np.cos(x[0]), [(0, 6)], integrality=True)
    with pytest.raises(ValueError, match=r"variables, which Uniform.*Use .*Whole"):
        Uniform().fit(problem)
    assert Whole(n_shots=50).fit(problem).fun_ == pytest.approx(np.cos(3))
