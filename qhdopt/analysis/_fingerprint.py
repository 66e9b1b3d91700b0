"""Digests that change whenever an optimizer or a problem does.

They are the keys of `compare`'s cache. A hash of a pickle would not do: a pickle stores
only a function's name, so it would miss an edit. Here the digest of a function covers
its code and the variables that it reads. qhdopt's own functions and classes count only
by name, and its objects by what was stated, so that editing qhdopt changes no key.

The *old* keys, of 0.1.0 and 0.2.0, covered qhdopt's code and layout too. They are made
again from `_old_keys.json`, which has for each class or function, by its path in 0.2.0:
the digest of its "code" on each Python; the attributes that were "stored" even if
private or at their default; and those that are "derived", which new keys leave out.
"""

import functools
import hashlib
import json
import pkgutil
import sys
import sysconfig
import types
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from qhdopt._parameters import default_parameters
from qhdopt.base import BaseOptimizer
from qhdopt.evaluation import view_of
from qhdopt.problems import Problem

_N_PROBES = 16
_PYTHON = f"3.{sys.version_info.minor}"
_LABELS = "sense", "variable_names"  # of a problem; they change no result
_ATOMS = type(None), type(...), int, float, complex, str, bytes, np.generic, np.dtype
_LIBRARY_FOLDERS = tuple(
    sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")
)


def fingerprints(value: Any) -> list[str]:
    """Return the new and the old key, or none if a part cannot be inspected."""
    new, old = _Walk(value, is_old=False), _Walk(value, is_old=True)
    keys = [_hash(sorted(walk.variables.items())) for walk in (new, old)]
    return [] if new.is_opaque else keys


def problem_fingerprints(problem: Problem) -> list[str]:
    """Digest a problem, and also its values at a few points, in case f reads a file."""
    walks = _Walk(problem, is_old=False), _Walk(problem, is_old=True)
    if walks[0].is_opaque:
        return []
    unit, keys = view_of(problem), []
    try:
        probes = np.random.default_rng(0).random((_N_PROBES, unit.n_free))
        values = np.append(unit.values(probes), unit.row_values(unit.to_user(probes)))
    except Exception:  # the fit will meet it too, and report it
        return []
    for walk in walks:
        # What a call changes, such as a counter or a memo, is no part of the problem.
        lasting = walk.variables.items() & _Walk(problem, walk.is_old).variables.items()
        # Our own functions read no file, and an edit may change how they round.
        seen = values.tobytes() if walk.is_old or walk.calls_others else b""
        keys.append(_hash([sorted(lasting), seen]))
    return keys


class _Walk:
    """A walk over everything that can be reached from a value.

    Attributes
    ----------
    variables : dict
        The digest of each variable or attribute, by its dotted path from the root. They
        are kept apart, so that those which a call of f changes can be left out.
    is_opaque : bool
        Whether something could not be inspected.
    calls_others : bool
        Whether it met a callable that is not qhdopt's.
    """

    def __init__(self, root: Any, is_old: bool) -> None:
        self.is_old = is_old
        self.variables: dict[str, str] = {}
        self.is_opaque = self.calls_others = False
        self._open: list[int] = []  # the ids of the objects being walked, for cycles
        self._record([("", root)], "")

    def _record(self, variables: Iterable[tuple[str, Any]], path: str) -> None:
        for name, value in variables:
            self.variables[f"{path}.{name}"] = self._digest(value, f"{path}.{name}")

    def _digest(self, value: Any, path: str) -> str:
        if isinstance(value, _ATOMS):
            return _hash(value)
        if id(value) in self._open:
            return "cycle"
        self._open.append(id(value))
        try:
            return _hash([_name_of(type(value))[1], self._parts(value, path)])
        except Exception:  # a lock, a connection, a handle of a C library
            self.is_opaque = True
            return ""
        finally:
            self._open.pop()

    def _parts(self, value: Any, path: str) -> Any:
        """Return what to hash for `value`. Its named members go to `variables`."""

        def each(items: Iterable[Any]) -> list[str]:
            return [self._digest(item, f"{path}[{k}]") for k, item in enumerate(items)]

        if isinstance(value, types.MethodType):
            return each([value.__func__, value.__self__])
        if isinstance(value, functools.partial):
            return each([value.func, value.args, value.keywords])
        if isinstance(value, type):
            for base in (base for base in value.__mro__ if _is_users(base.__module__)):
                members = vars(base).items()
                self._record(
                    (m for m in members if _is_definition(*m)),
                    f"{path}.{base.__name__}",
                )
            return _name_of(value)[1 if _is_ours(value) and not self.is_old else 0 :]
        self.calls_others |= callable(value) and not _is_ours(value)
        if sparse.issparse(value) and not self.is_old:  # use changes its inner state
            (entries := value.copy().tocoo()).sum_duplicates()
            return each([value.shape, np.array(entries.coords, np.int64), entries.data])
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            content = hashlib.sha256(value.tobytes()).digest()
            return value.dtype.str, value.shape, content
        if isinstance(value, list | tuple):
            return each(value)
        if isinstance(value, set | frozenset):
            return each(sorted(value, key=repr))
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            self._record(value.items(), path)
            return list(value)
        if isinstance(value, dict):
            return each(value.items())
        if isinstance(value, types.CodeType):
            return value.co_code, value.co_names, each(value.co_consts)
        if isinstance(value, types.FunctionType):
            self._record(_variables_of(value), path)
            if _is_ours(value) and not self.is_old:
                return _name_of(value)[1]
            parts = each([value.__code__, value.__defaults__, value.__kwdefaults__])
            frozen = _old_facts().get(value, {}).get("code", {})
            return [frozen.get(_PYTHON, parts[0]), *parts[1:]]
        if isinstance(value, types.ModuleType):
            return value.__name__
        if isinstance(value, property):
            return each([value.fget])
        for wrapped in ("__wrapped__", "__func__"):  # a memoised or compiled function
            if callable(inner := getattr(value, wrapped, None)):
                return each([inner])
        return self._object_parts(value, path)

    def _object_parts(self, value: Any, path: str) -> Any:
        if isinstance(value, BaseOptimizer):
            parameters = value.get_params(deep=False)
            parameters.pop("verbose", None)
            self._record(_attributes(value, parameters, self.is_old), path)
            return self._digest(type(value), path)
        if hasattr(value, "properties") and hasattr(value, "client"):
            return value.solver.name  # a live sampler; all else about it is transient
        if hasattr(value, "aws_session"):
            return value.arn
        recipe = value.__reduce_ex__(4)  # what pickle would store
        if isinstance(recipe, str):
            return recipe
        make, arguments, state, *items = (*recipe, None, None, None)[:5]
        if isinstance(state, dict):
            self._record(_attributes(value, state, self.is_old), path)
            state = None
        contents = [list(part or ()) for part in items]
        return self._digest([make.__name__, arguments, state, contents], path)


def _attributes(
    owner: Any, state: dict[Any, Any], is_old: bool
) -> Iterable[tuple[str, Any]]:
    """Yield an object's state, less qhdopt's labels, defaults and own workings."""
    kinds = [kind for kind in type(owner).__mro__ if kind in _old_facts()]
    facts = _old_facts()[kinds[0]] if kinds else {}
    ours = [kind for kind in type(owner).__mro__[::-1] if kinds and _is_ours(kind)]
    defaults = {k: v for kind in ours for k, v in default_parameters(kind).items()}
    for name, item in zip(map(str, state), state.values(), strict=True):
        is_stored = name in facts.get("stored", ()) and (name != "_rows" or item)
        # In a user's subclass, a private attribute is ours only if we declare it.
        is_ours = any(kind is type(owner) or hasattr(kind, name) for kind in ours)
        if (is_old and is_stored) or not (
            (name in defaults and repr(item) == repr(defaults[name]))
            or (name.startswith("_") and is_ours and not is_stored)
            or (name in facts.get("derived", ()) and not is_old)
            or (name in _LABELS and isinstance(owner, Problem))
        ):
            yield name, item


@functools.cache
def _old_facts() -> dict[Any, dict[str, Any]]:
    """Return the table by today's objects. Old paths lead to them, as for pickles."""
    table, facts = pkgutil.get_data(__package__, "_old_keys.json") or b"", {}
    for name, entry in json.loads(table).items():
        with suppress(ImportError):  # QHDSampler needs an extra
            facts[pkgutil.resolve_name(name)] = entry | {"name": tuple(name.split(":"))}
    return facts


def _name_of(value: Any) -> tuple[str, ...]:
    """Return the module and name of a class or function, as they were in 0.2.0."""
    today = value.__module__, value.__qualname__
    return _old_facts().get(value, {}).get("name", today)


def _is_ours(value: Any) -> bool:
    # Not a function's __module__, which functools.wraps copies to a user's wrapper.
    if isinstance(value, types.FunctionType):
        return value.__globals__.get("__name__", "").startswith("qhdopt.")
    kind = value if isinstance(value, type) else type(value)
    return str(kind.__module__).startswith("qhdopt.")


def _variables_of(function: types.FunctionType) -> Iterable[tuple[str, Any]]:
    """Yield a function's closure and, if it is the user's, the globals it names."""
    cells = function.__closure__ or ()
    reachable = {
        name: cell.cell_contents
        for name, cell in zip(function.__code__.co_freevars, cells, strict=True)
    }
    names = sorted(_names_in(function.__code__))
    if _is_users(function.__module__):
        reachable |= {
            n: function.__globals__[n] for n in names if n in function.__globals__
        }
        # An import inside the function leaves no global behind.
        reachable |= {
            f"import {n}": sys.modules[n]
            for n in names
            if n in sys.modules and _is_users(n)
        }
    pending, opened = list(reachable.items()), set()
    for name, value in pending:
        yield name, value
        if isinstance(value, types.ModuleType) and _is_users(value.__name__):
            members = [n for n in names if n in vars(value) and value not in opened]
            pending += [(f"{name}.{n}", vars(value)[n]) for n in members]
            opened.add(value)


def _names_in(code: types.CodeType) -> set[str]:
    inner = (c for c in code.co_consts if isinstance(c, types.CodeType))
    return set(code.co_names).union(*map(_names_in, inner))


def _is_definition(name: str, member: Any) -> bool:
    """Tell a method or a class attribute from Python's own bookkeeping."""
    is_special = name.startswith("__") or name == "_abc_impl"
    return isinstance(member, types.FunctionType) or not is_special


def _is_users(module: str | None) -> bool:
    """Tell whether a module is the user's own, and so may be edited between runs."""
    package = (module or "__main__").partition(".")[0]
    if package == "qhdopt" or package in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package == "__main__" or not file.startswith(_LIBRARY_FOLDERS)


def _hash(parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode(errors="replace")).hexdigest()[:32]
