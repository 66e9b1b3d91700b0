"""The machine and the versions behind a report, without the names of host or user."""

import ast
import os
import platform
import re
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import qhdopt

PYPROJECT = Path(__file__).resolve().parents[1] / "pyproject.toml"
UNKNOWN = "unknown"


def output_of(*command):
    """Return what a command prints, or nothing if it is missing or fails."""
    try:
        result = subprocess.run(command, capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return ""
    return result.stdout.strip()


def cpu_model():
    if sys.platform == "darwin":
        return output_of("sysctl", "-n", "machdep.cpu.brand_string") or UNKNOWN
    info = Path("/proc/cpuinfo")
    model = info.exists() and re.search(r"model name\s*: (.+)", info.read_text())
    return model[1] if model else platform.processor() or platform.machine() or UNKNOWN


def cores():
    logical = f"{os.cpu_count() or UNKNOWN} logical"
    if hasattr(os, "sched_getaffinity"):
        return f"{logical}, {len(os.sched_getaffinity(0))} usable"
    return logical


def memory():
    try:
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return UNKNOWN
    return f"{size / 2**30:.1f} GiB"


def describe_machine():
    limits = [
        f"{name}={value}"
        for name, value in sorted(os.environ.items())
        if name.endswith("_NUM_THREADS")
    ]
    return {
        "CPU": cpu_model(),
        "cores": cores(),
        "memory": memory(),
        "operating system": platform.platform(),
        "thread limits": ", ".join(limits) or "none",
    }


def qhdopt_version():
    """Describe the package that is imported, which need not be this checkout's."""
    git = "git", "--no-optional-locks", "-C", Path(qhdopt.__file__).parent
    # An installed copy may lie inside some other project's repository.
    is_tracked = output_of(*git, "ls-files", "__init__.py")
    commit = is_tracked and output_of(*git, "rev-parse", "--short", "HEAD")
    if not commit:
        return qhdopt.__version__
    state = ", modified" if output_of(*git, "status", "--porcelain", ".") else ""
    return f"{qhdopt.__version__} (commit {commit}{state})"


def imported_modules(path):
    try:
        tree = ast.parse(path.read_bytes())
    except SyntaxError:  # running the script reports it
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.partition(".")[0]


def imported_distributions(folder):
    paths = list(folder.rglob("*.py"))
    modules = {module for path in paths for module in imported_modules(path)}
    modules -= {*sys.stdlib_module_names, "qhdopt", *(path.stem for path in paths)}
    owners = metadata.packages_distributions() if modules else {}
    return [name for module in modules for name in owners.get(module, [])]


def names_of(requirements):
    names = (re.match(r"[\w.-]+", requirement)[0] for requirement in requirements)
    return {re.sub(r"[_.]", "-", name).lower() for name in names}


def version_of(name):
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"


def list_versions(folder):
    """Return (name, role, version). A peer is declared, or imported in `folder`."""
    settings = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))
    required = names_of(settings["project"]["dependencies"])
    extras = settings["project"]["optional-dependencies"].values()
    optional = names_of(name for extra in extras for name in extra) - {"qhdopt"}
    declared = settings["dependency-groups"]["benchmarks"]
    peers = names_of([*declared, *imported_distributions(folder)]) - required - optional
    roles = {"dependency": required, "optional": optional, "peer or tool": peers}
    return [
        ("Python", platform.python_implementation(), platform.python_version()),
        ("qhdopt", "measured", qhdopt_version()),
        *(
            (name, role, version_of(name))
            for role, names in roles.items()
            for name in sorted(names)
        ),
    ]
