import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
EXTRAS = ["braket", "dask", "dimod", "dwave", "matplotlib", "pandas", "sympy"]
WITHOUT_EXTRAS = f"""
import sys

class Blocker:
    def find_spec(self, name, path, target=None):
        if name.partition(".")[0] in {EXTRAS}:
            raise ModuleNotFoundError(f"No module named {{name!r}}")

sys.meta_path.insert(0, Blocker())
import qhdopt

problem = qhdopt.datasets.make_box_qp(2)
for action in [
    lambda: qhdopt.Problem.from_sympy(0, [], (0, 1)),
    lambda: qhdopt.DWaveQHD().fit(problem),
    lambda: qhdopt.BraketQHD().to_circuit(problem),
    lambda: qhdopt.analysis.compare([], []),
    lambda: qhdopt.plotting,
]:
    try:
        action()
    except ImportError as error:
        print(error)
"""


def python(script):
    return subprocess.check_output([sys.executable, "-c", script], text=True)


def test_each_missing_extra_says_how_to_install_it():
    extras = re.findall(r'pip install "\.\[(\w+)\]"', python(WITHOUT_EXTRAS))
    assert extras == ["sympy", "dwave", "braket", "analysis", "analysis"]


def test_import_loads_no_extra():
    loaded = set(python("import qhdopt, sys; print(*sys.modules)").split())
    # scikit-learn itself imports pandas where it is installed.
    assert loaded & set(EXTRAS) <= {"pandas"}


def test_kernels_work_where_no_cache_can_be_written(monkeypatch):
    from numba.core.dispatcher import Dispatcher

    from qhdopt._kernels._jit import kernel

    def refuse(self):
        raise RuntimeError("no locator available")

    monkeypatch.setattr(Dispatcher, "enable_caching", refuse)
    assert kernel(lambda x: x + 1)(1) == 2


@pytest.mark.skipif(not (ROOT / "tox.ini").exists(), reason="needs the checkout")
def test_tox_pins_the_lowest_declared_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"].values()
    declared = {
        r for group in (project["dependencies"], *extras) for r in group if ">=" in r
    }
    pinned = re.findall(
        r"^ +(\S+)==(\S+)$", (ROOT / "tox.ini").read_text(), re.MULTILINE
    )
    assert declared == {f"{name}>={version}" for name, version in pinned}
