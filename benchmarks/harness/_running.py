"""Arguments, missing peers, and timing."""

import statistics
import time
from importlib.util import find_spec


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
