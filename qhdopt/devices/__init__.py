"""The code that uses D-Wave's Ocean or Amazon Braket. Its errors need neither."""

import importlib

from qhdopt.devices._errors import (
    DeviceError,
    DeviceInterrupt,
    Jobs,
    NothingToResumeError,
    add_to_message,
    advise,
    ledger_of,
    withdraw_advice,
)
from qhdopt.devices._journal import JobJournal
from qhdopt.devices._noise import warn_if_noise

# QHDSampler is left out, or ``import *`` would need the extra.
__all__ = ["DeviceError", "DeviceInterrupt"]


def __getattr__(name: str) -> type:
    # Imported on first use: the sampler needs dimod, and it imports the estimators,
    # which import this package.
    if name == "QHDSampler":
        return importlib.import_module("qhdopt.interfaces._sampler").QHDSampler
    raise AttributeError(f"module 'qhdopt.devices' has no attribute {name!r}")
