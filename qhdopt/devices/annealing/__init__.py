"""Annealers through Ocean. It is private, and needs the dwave extra."""

from qhdopt.devices.annealing._campaign import Campaign, Settings
from qhdopt.devices.annealing._plan import AnnealPlan

__all__ = ["AnnealPlan", "Campaign", "Settings"]
