"""Direction finding with a coherent array.

Element positions are (east, north) in metres, or (right, ahead) on a vehicle. Bearings run
clockwise from north, or from ahead. An element nearer the source leads in phase.
"""

from dsp.direction.geometry import broadside, steering
from dsp.direction.snapshot import snapshot_bearing

__all__ = ["broadside", "snapshot_bearing", "steering"]
