"""``qhdopt compare``: methods on problems, as CSV."""

import argparse

from qhdopt._storage import as_plain_text, write_output
from qhdopt.analysis import compare
from qhdopt.cli._console import SUCCEEDED, report
from qhdopt.cli._inputs import check_output, configure, load
from qhdopt.optimizers import Multistart, named_estimator
from qhdopt.problems import in_file_sense

_FORMAT_VERSION = 1


def run_comparison(arguments: argparse.Namespace) -> int:
    """Write the table, and return the exit status."""
    problems = {name: load(name, arguments) for name in arguments.problems}
    if arguments.output:
        check_output(arguments.output, arguments.problems)
    methods = {
        name: Multistart(refine="tnc") if name == "tnc" else named_estimator(name)
        for name in arguments.methods
    }
    table = compare(
        {name: configure(method, arguments) for name, method in methods.items()},
        problems,
        cache=arguments.cache,
        workers=arguments.workers,
        gap=arguments.gap,
        verbose=not arguments.quiet,
    )
    solved = [problems[name] for name in table["problem"]]
    table["best_value"] = list(map(in_file_sense, table["best_value"], solved))
    table.insert(2, "sense", [problem.sense for problem in solved])
    table["format_version"] = _FORMAT_VERSION
    text = table.map(as_plain_text).to_csv(index=False, lineterminator="\n")
    if arguments.output:
        write_output(arguments.output, text)
    else:
        print(text, end="")
    if n_failed := table["error"].notna().sum():
        report(
            "warning", f"{n_failed} of {len(table)} pairs failed; see the error column."
        )
    return SUCCEEDED
