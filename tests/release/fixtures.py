"""Reading what each release has left in the folder named by its version."""

import contextlib
import inspect
import io
import json
import pickle
import re
from pathlib import Path

import pytest

from qhdopt.cli import main

HERE = Path(__file__).parent
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
RELEASES = sorted(path.parent for path in HERE.glob("*/interface.json"))

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def each_record(pattern):
    """Run a test with the `path` of each record that matches, in every release."""
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    ids = [f"{path.relative_to(HERE).parts[0]}-{path.stem}" for path in paths]
    return pytest.mark.parametrize("path", paths, ids=ids)


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def read_record(path):
    """Return a record, or skip the test if its case needs an extra that is missing."""
    record = read_json(path)
    for module in record.get("needs", ()):
        pytest.importorskip(module)
    return record


def load(path):
    """Return the content of a pickle, and the record that lies beside it."""
    record = read_record(path.with_suffix(".json"))
    return pickle.loads(path.with_suffix(".pickle").read_bytes()), record


def code_of_pages(checkout):
    """Return the Python blocks of each page of a manual that has any, by its name."""
    pages = checkout / "README.md", *sorted(checkout.glob("docs/*.md"))
    return {
        page.stem: "\n".join(blocks)
        for page in pages
        if (blocks := PYTHON_BLOCK.findall(page.read_text(encoding="utf-8")))
    }


def parameters_of(function):
    """Return the name, the kind and any default's repr of each parameter, in order."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def output_of(*arguments):
    """Run the command, which must succeed, and return what it prints."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            status = main(arguments)
        except SystemExit as stop:  # as after --help
            status = stop.code
    assert status == 0
    return output.getvalue()


def flags_of(*command):
    """Return the long flags that a command's help lists."""
    return re.findall(r"^  (?:-\w, )?(--[\w-]+)", output_of(*command, "--help"), re.M)
