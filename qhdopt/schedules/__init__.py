"""The weights a(t) and b(t) in the Hamiltonian H(t) = a(t) K + b(t) V."""

from qhdopt.schedules._adiabatic import LinearSchedule, LocalAdiabaticSchedule
from qhdopt.schedules._annealer import AnnealerSchedule
from qhdopt.schedules._base import (
    DilatedSchedule,
    Schedule,
    Weights,
    call_on_times,
    check_schedule,
    choose_schedule,
    inner_weights,
)
from qhdopt.schedules._descent import (
    BregmanSchedule,
    CustomSchedule,
    GeometricSchedule,
    NesterovSchedule,
)

__all__ = [
    "AnnealerSchedule",
    "BregmanSchedule",
    "CustomSchedule",
    "DilatedSchedule",
    "GeometricSchedule",
    "LinearSchedule",
    "LocalAdiabaticSchedule",
    "NesterovSchedule",
    "Schedule",
]
