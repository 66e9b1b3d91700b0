import gc
import signal
import weakref
from itertools import count

import pytest
from nl_files import as_problem, ripples

from qhdopt.evaluation import view_of
from qhdopt.refinement import descend_with_ipopt


def test_an_interrupted_solve_does_not_keep_its_model_alive():
    def interrupt(view):
        n_calls = count()

        def is_late():  # it refers to the view, as a fit's monitor does
            if next(n_calls) == 1:  # inside Ipopt
                signal.raise_signal(signal.SIGINT)
            return view.budget.is_late()

        with pytest.raises(KeyboardInterrupt):
            descend_with_ipopt(view, view.box[:, 1], view.integer_flags, is_late)
        return weakref.ref(view.evaluator)

    evaluator = interrupt(view_of(as_problem(ripples())))
    gc.collect()
    assert evaluator() is None
