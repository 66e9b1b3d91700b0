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
    loaded = set(
        python("from qhdopt import *; import sys; print(*sys.modules)").split()
    )
    # scikit-learn itself imports pandas where it is installed.
    assert loaded & set(EXTRAS) <= {"pandas"}


@pytest.mark.parametrize("arguments", ["--version", "solve --help", "solve a --sed 1"])
def test_help_and_mistakes_import_no_dependency(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "qhdopt", *arguments.split()]
    imports = subprocess.run(command, capture_output=True, text=True).stderr
    assert "argparse" in imports
    assert "numpy" not in imports


def test_old_paths_open_in_a_process_that_has_imported_nothing():
    stored = b"cqhdopt.optimizers._minimize\nminimize\n."
    script = f"import pickle; print(pickle.loads({stored}).__module__)"
    assert python(script).startswith("qhdopt.search")


def test_names_are_listed_before_they_are_imported():
    import qhdopt
    from qhdopt._choices import FORMATS
    from qhdopt.io._files import _TEXT_READERS

    assert set(qhdopt.__all__) <= set(dir(qhdopt))
    assert not hasattr(qhdopt, "minimise")
    assert set(FORMATS) == {*_TEXT_READERS, "nl", "npy", "npz"}


def test_kernels_work_where_no_cache_can_be_written(monkeypatch, caplog):
    from numba.core.dispatcher import Dispatcher

    from qhdopt._kernels.runtime._entry_points import kernel

    def refuse(self):
        raise RuntimeError("no locator available")

    monkeypatch.setattr(Dispatcher, "enable_caching", refuse)
    assert kernel(lambda x: x + 1)(1) == 2
    assert "Set NUMBA_CACHE_DIR" in caplog.text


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
    pinned.append(("cloudpickle", "2.2.1"))  # tox.ini says why it is left out
    assert declared == {f"{name}>={version}" for name, version in pinned}
