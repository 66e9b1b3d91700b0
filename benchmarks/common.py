"""What the benchmarks share: arguments, a timer, a reader, tuning, tables, plots."""

import contextlib
import csv
import statistics
import time
from importlib.util import find_spec

import numpy as np

from qhdopt.io import load_problem

GAP = 0.01  # from the optimum, for a shot to succeed


def parse_arguments(parser, **quick_defaults):
    """Parse with a --quick flag, which changes defaults: what is given still holds."""
    parser.add_argument(
        "--quick", action="store_true", help="a smoke-sized run that needs no data file"
    )
    if parser.parse_intermixed_args().quick:
        parser.set_defaults(**quick_defaults)
    return parser.parse_intermixed_args()


def is_installed(module, needed_for):
    """Tell whether `module` is there. If it is not, print what is left out."""
    try:
        is_found = find_spec(module) is not None
    except ModuleNotFoundError:  # its parent is missing
        is_found = False
    if not is_found:
        print(f"\nLeft out, as {module} is not installed: {needed_for}.", flush=True)
    return is_found


def median_seconds(function, repeats=5):
    """Time `function` after one call that is not timed."""
    function()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def read_family(folder):
    table = folder / "optima.csv"
    optima = dict(csv.reader(table.read_text().splitlines())) if table.exists() else {}
    for path in sorted(set(folder.iterdir()) - {table}):
        problem = load_problem(path)
        if path.name in optima:
            sign = -1 if problem.sense == "maximize" else 1
            problem.minimum = sign * float(optima[path.name])
        yield problem


def print_header(*names):
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


def print_row(*cells):
    texts = [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells]
    print("|", " | ".join(texts), "|", flush=True)


def log_uniform(rng, ranges, count):
    """Yield settings to try: dicts with a number from each of the named `ranges`."""
    lows, highs = np.log(list(ranges.values())).T
    for numbers in np.exp(rng.uniform(lows, highs, (count, len(ranges)))).tolist():
        yield dict(zip(ranges, numbers, strict=True))


def tune(loss, ranges, count):
    """Return the best of `count` settings: half from all over, half near the best."""
    rng = np.random.default_rng(0)
    tried = [(loss(**one), one) for one in log_uniform(rng, ranges, count - count // 2)]
    for _ in range(count // 2):
        best, near = min(tried, key=lambda pair: pair[0])[1], {}
        for name, (low, high) in ranges.items():
            factor = (high / low) ** 0.15
            near[name] = max(low, best[name] / factor), min(high, best[name] * factor)
        tried += [(loss(**one), one) for one in log_uniform(rng, near, 1)]
    return min(tried, key=lambda pair: pair[0])[1]


@contextlib.contextmanager
def picture(path, n_panels, **options):
    """Yield the axes of a figure, and save it if there is a `path`."""
    from matplotlib.figure import Figure

    figure = Figure((3.4 * n_panels + 1, 3.8), layout="constrained")
    panels = figure.subplots(1, n_panels, squeeze=False, **options)[0]
    yield panels
    for ax in panels:
        ax.spines[["top", "right"]].set_visible(False)
    if path:
        figure.savefig(path, dpi=110)
