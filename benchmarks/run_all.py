"""Run every benchmark with --quick, one at a time, and write a Markdown report.

A benchmark is a file in a folder of this one that has a main block. The exit status is
1 if any of them fails.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from provenance import describe_machine, list_versions

FOLDER = Path(__file__).resolve().parent
FORMAT_VERSION = 1
ERROR_LINES = 30
MAIN_BLOCK = re.compile(rb"""^if __name__ == ["']__main__["']:""", re.MULTILINE)
FOLDERS_OF_PATH = re.compile(
    r"""(?<![\w/.)\]>~])(?:[A-Z]:\\|/)(?:[^\s/\\"'|]+[/\\])+"""
)
CAVEAT = (
    "These are short runs (`--quick`). They are smoke-sized: they show that each "
    "benchmark works, and they are not the documented figures. Their times may include "
    "compilation."
)


class Run(NamedTuple):
    """What a script printed, and its error if it failed."""

    name: str
    seconds: float
    output: str
    error: str

    @property
    def status(self):
        if self.error:
            return "failed"
        return "ok" if re.search(r"^\|", self.output, re.MULTILINE) else "no table"


def find_scripts(folder):
    paths = sorted(folder.glob("*/*.py"))
    return [path for path in paths if MAIN_BLOCK.search(path.read_bytes())]


def name_of(path):
    return f"{path.parent.name}.{path.stem}"


def run_script(path, timeout):
    settings = {"AWS_EC2_METADATA_DISABLED": "true", "PYTHONIOENCODING": "utf-8"}
    folder, started = path.parents[1], time.perf_counter()
    try:
        result = subprocess.run(
            [sys.executable, "-u", "-m", f"{folder.name}.{name_of(path)}", "--quick"],
            cwd=folder.parent,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | settings,
            timeout=timeout,
        )
        ending = f"Exit status {result.returncode}." if result.returncode else ""
    except subprocess.TimeoutExpired as expired:
        result, ending = expired, f"Stopped after {timeout:g} s."
    seconds = time.perf_counter() - started
    output, errors = (
        anonymize((stream or b"").decode(errors="replace"), folder)
        for stream in (result.stdout, result.stderr)
    )
    error = ending and "\n".join([*errors.splitlines()[-ERROR_LINES:], ending])
    return Run(name_of(path), seconds, output, error)


def anonymize(text, folder):
    """Take the host's name and the folders of absolute paths out of `text`."""
    # Known folders go first: they may hold spaces, or end in the user's name.
    labels = {
        Path(tempfile.gettempdir()): "<temporary>",
        Path.cwd(): ".",
        Path.home(): "~",
        Path(sys.base_prefix): "<python>",
        Path(sys.prefix): "<python>",
        folder.parent: ".",
    }
    for path in sorted(labels, key=lambda path: -len(path.parts)):
        if path != path.parent:
            pattern = rf"(?<![\w>.~]){re.escape(str(path))}(?![\w-])"
            text = re.sub(pattern, labels[path], text)
    text = FOLDERS_OF_PATH.sub(".../", text)
    for host in filter(None, [platform.node(), platform.node().partition(".")[0]]):
        text = re.sub(rf"\b{re.escape(host)}\b", "<host>", text)
    return text


def format_table(names, rows):
    rows = [names, ["---"] * len(names), *rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def blocks_of(run):
    """Yield tables and remarks apart, as Markdown would take a remark for a row."""
    yield f"## {run.name}"
    for is_table, lines in groupby(run.output.splitlines(), lambda s: s[:1] == "|"):
        yield ("\n" if is_table else "\n\n").join(filter(str.strip, lines))
    if run.error:
        yield f"It failed:\n\n````text\n{run.error}\n````"


def format_report(runs, folder):
    summary = [(run.name, run.status, f"{run.seconds:.1f}") for run in runs]
    blocks = [
        f"format_version: {FORMAT_VERSION}",
        f"date: {datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        "# Short runs of qhdopt's benchmarks",
        CAVEAT,
        "## Machine",
        format_table(["part", "description"], describe_machine().items()),
        "## Versions",
        format_table(["name", "role", "version"], list_versions(folder)),
        "## Summary",
        format_table(["benchmark", "status", "seconds"], summary),
        *(block for run in runs for block in blocks_of(run) if block),
    ]
    return "\n\n".join(blocks) + "\n"


def main(argv=None, folder=FOLDER):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("benchmarks.md"))
    parser.add_argument(
        "--only", default="", metavar="PATTERN", help="a regular expression of names"
    )
    parser.add_argument("--timeout", type=float, default=900, help="seconds for each")
    arguments = parser.parse_args(argv)
    try:
        pattern = re.compile(arguments.only)
    except re.error as error:
        parser.error(f"--only is not a regular expression: {error}")
    scripts = [path for path in find_scripts(folder) if pattern.search(name_of(path))]
    if not scripts:
        parser.error(f"no benchmark matches {arguments.only!r}")
    if arguments.output.is_dir() or not arguments.output.parent.is_dir():
        parser.error("--output must name a file in a folder that exists")
    runs = []
    for path in scripts:
        runs.append(run := run_script(path, arguments.timeout))
        print(f"{run.name}: {run.status}, {run.seconds:.1f} s", flush=True)
    arguments.output.write_text(format_report(runs, folder), encoding="utf-8")
    print(f"Wrote {arguments.output}")
    return int(any(run.error for run in runs))


if __name__ == "__main__":
    sys.exit(main())
