"""All that touches Ocean or Braket. Only the errors import without those extras."""

from qhdopt.devices._errors import DeviceError, DeviceInterrupt

__all__ = ["DeviceError", "DeviceInterrupt"]
