"""Names that have moved, under the modules that pickles and programs know them by.

Importing this module puts a stand-in for each old module into `sys.modules`. The
stand-in imports the new module only when one of its names is used.
"""

import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

_SEARCH = {"search": "minimize", "interfaces": "scipy_method"}
# For each old module, the new modules and the names that went to each.
_MOVED = {
    "optimizers": _SEARCH,
    "search": {"interfaces": "scipy_method"},
    "_sampler": {"interfaces._sampler": "QHDSampler"},
    "datasets._files": {"io": "load_problem"},
    "optimizers._base": {"_old_base": "BaseOptimizer", "base": "Outcome"},
    "optimizers._minimize": _SEARCH,
    "optimizers._zoom_box": {"optimizers._zoom._box": "Shots"},
    "optimizers._zoom_plan": {"optimizers._zoom._plan": "ZoomPlan"},
    "optimizers._zoom_progress": {"optimizers._zoom._progress": "Progress Round"},
    "problems._evaluator": {"evaluation": "UndefinedError"},
    "problems._polynomials": {"problems.constraints._polynomials": "Polynomials Terms"},
    "problems._quadratic_rows": {
        "problems.constraints._quadratic_rows": "QuadraticConstraint QuadraticRows"
    },
    "problems._rows": {
        "problems.constraints._rows": "ConstraintRows FunctionRows Label"
    },
    "search._scipy": {"interfaces": "scipy_method"},
}


def forwarder(module: str) -> Callable[[str], Any]:
    """Return the ``__getattr__`` of a module, for the names that have left it."""

    def fetch(name: str) -> Any:
        for home, names in _MOVED[module.removeprefix("qhdopt.")].items():
            if name in names.split():
                return getattr(importlib.import_module(f"qhdopt.{home}"), name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return fetch


for _name in _MOVED.keys() - {"optimizers", "search"}:  # those two still exist
    sys.modules[f"qhdopt.{_name}"] = _stand_in = ModuleType(f"qhdopt.{_name}")
    vars(_stand_in)["__getattr__"] = forwarder(_stand_in.__name__)
