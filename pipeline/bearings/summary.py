"""Phrases that the summaries of the bearing commands share."""

import numpy as np
from numpy.typing import NDArray


def describe_calibration(gains: NDArray[np.complex128]) -> str:
    """The phase that was found for each channel."""
    phases = " ".join(f"{phase:+.1f}" for phase in np.degrees(np.angle(gains)))
    return f"Calibration: channel phases {phases}°"


def describe_frame(origin: tuple[float, float] | None) -> str:
    """What east and north are measured from."""
    if origin is None:
        return "Positions are local metres, with no latitude or longitude"
    return f"Positions are metres east and north of {origin[0]:.6f}, {origin[1]:.6f}"


def mirror_note() -> str:
    """The ambiguity of antennas in a line."""
    return (
        "Front/back ambiguity: a line of antennas cannot tell the two apart, so each bearing "
        "could equally be its mirror image, which is kept as mirror_deg"
    )
