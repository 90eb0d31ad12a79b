"""Which of several transmitters each bearing of one log belongs to, and which are only noise.

`search` fits a `mixture` of still sources to the bearings. A reflector, or a piece of a moving
target's path, is such a source too, so `judging` decides from their `turns` which are transmitters.
"""

from tracking.transmitters.separation import Separation, separate_bearings

__all__ = ["Separation", "separate_bearings"]
