"""Live sources: real receivers and the simulated one."""

from hardware.devices import open_device
from hardware.radio import Radio, Tuning

__all__ = ["Radio", "Tuning", "open_device"]
