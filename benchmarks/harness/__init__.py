"""What all benchmarks share."""

from benchmarks.harness._controls import KINDS, replacing, without
from benchmarks.harness._instances import list_instances, read_families
from benchmarks.harness._reports import picture, print_header, print_row, show_races
from benchmarks.harness._running import is_installed, median_seconds, parse_arguments
from benchmarks.harness._tuning import tune

GAP = 0.01  # from a box QP's optimum, for a shot to succeed
