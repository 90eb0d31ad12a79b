"""The one angle wrap."""

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Angle = TypeVar("Angle", float, NDArray[Any])


def wrap_angle(angle_rad: Angle) -> Angle:
    """An angle, or each of an array of angles, brought into -π to π. Kernels may call it too.

    An angle that is already in that span comes back unchanged, to the last digit.
    """
    return angle_rad - math.tau * np.rint(angle_rad / math.tau)
