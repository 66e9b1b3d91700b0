"""A numba that has changed gives the right result or a clear error.

Each case breaks numba in a process of its own, before qhdopt is imported.
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import qhdopt
from qhdopt._kernels.runtime._entry_points import kernel
from qhdopt._kernels.runtime.compat import OPTIONS

USE_A_KERNEL = """
import numpy as np
try:
    from qhdopt._kernels.runtime._jit import CompileWatch
    from qhdopt._kernels.waves._packets import fill_phases

    turns, phases = np.linspace(-2, 2, 16), np.empty((1, 2, 16))
    with CompileWatch(lambda: None) as watch:
        fill_phases(phases, np.ones(1), turns)
except (ImportError, RuntimeError) as error:
    print(error)
else:
    assert np.allclose(phases[0, 0] + 1j * phases[0, 1], np.exp(2j * np.pi * turns))
    print("right, after", watch.seconds, "s")
"""

LOSE_ALL_THAT_IS_OPTIONAL = """
from numba.core import cpu, event
for name in "_nrt", "no_cpython_wrapper", "no_cfunc_wrapper", "forceinline":
    delattr(next(c for c in cpu.CPUTargetOptions.__mro__ if name in vars(c)), name)
def register(kind, listener, original=event.register):
    if type(listener).__module__.startswith("qhdopt"):
        raise ValueError("unknown kind of event")
    original(kind, listener)
event.register = register
"""

BREAKS = {
    "importing its extension API": "del numba.extending.lower_builtin",
    "defining vector arithmetic": "numba.extending.type_callable = lambda: None",
    "compiling the vector and atomic instructions": (
        "ir.IRBuilder.shuffle_vector = lambda self, vectors, mask: None"
    ),
    "vectors come out wrong": "ir.IRBuilder.fsub = ir.IRBuilder.fadd",
    "atomic counters come out wrong": """
def cmpxchg(self, at, old, new, *rest, original=ir.IRBuilder.cmpxchg, **options):
    return original(self, at, new, old, *rest, **options)
ir.IRBuilder.cmpxchg = cmpxchg
""",
}


def output_after(change, cache):
    script = f"import numba.extending\nfrom llvmlite import ir\n{change}{USE_A_KERNEL}"
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(cache),
        "PYTHONPATH": str(Path(qhdopt.__file__).parents[1]),
    }
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, env=environment, text=True)


def test_private_options_and_events_are_not_needed(tmp_path):
    assert output_after(LOSE_ALL_THAT_IS_OPTIONAL, tmp_path) == "right, after 0.0 s\n"


@pytest.mark.parametrize("reason", BREAKS)
def test_a_break_is_named_with_its_remedy(reason, tmp_path):
    output = output_after(BREAKS[reason], tmp_path)
    assert reason in output
    assert f"numba {numba.__version__}" in output
    assert 'pip install "numba<' in output


def test_a_cache_that_names_a_lost_class_is_rebuilt(tmp_path):
    assert output_after("", tmp_path).startswith("right")
    (index,) = tmp_path.rglob("*fill_phases*.nbi")
    index.write_bytes(pickle.dumps(numba.__version__) + b"cqhdopt.base\nGone\n.")
    assert output_after("", tmp_path).startswith("right")


def test_a_kernel_that_does_not_compile_keeps_the_cause():
    @kernel
    def unsupported(x):
        return x.no_such_attribute

    with pytest.raises(RuntimeError, match="compiling unsupported failed") as caught:
        unsupported(1)
    assert isinstance(caught.value.__cause__, numba.TypingError)


def test_the_installed_numba_keeps_the_fast_path():
    assert OPTIONS["_nrt"] is False
