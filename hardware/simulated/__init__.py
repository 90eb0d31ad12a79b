"""A simulated passive radar receiver, with known truth."""

from hardware.simulated.receiver import SimulatedReceiver, default_source
from hardware.simulated.scene import Aircraft, Scene, random_aircraft

__all__ = ["Aircraft", "Scene", "SimulatedReceiver", "default_source", "random_aircraft"]
