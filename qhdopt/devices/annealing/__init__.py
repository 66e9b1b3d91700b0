"""Annealers through Ocean. It is private, and needs the dwave extra."""

from qhdopt.devices.annealing._cache import default_folder
from qhdopt.devices.annealing._jobs import JobFailure, Ledger, as_ids, run_plan
from qhdopt.devices.annealing._plan import Plan, embed, make_plan, to_bqm
from qhdopt.devices.annealing._samplers import Annealer, open_annealer

__all__ = [
    "Annealer",
    "JobFailure",
    "Ledger",
    "Plan",
    "as_ids",
    "default_folder",
    "embed",
    "make_plan",
    "open_annealer",
    "run_plan",
    "to_bqm",
]
