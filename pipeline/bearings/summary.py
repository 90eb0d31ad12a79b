"""Phrases that the summaries of the bearing commands share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.console.wording import count

_CHANNELS_TOLD = 12


def describe_calibration(gains: NDArray[np.complex128]) -> str:
    """The phase that was found for each channel."""
    phases = " ".join(f"{phase:+.1f}" for phase in np.degrees(np.angle(gains)))
    return f"Calibration: channel phases {phases}°"


def describe_channels(rows: NDArray[Any]) -> list[str]:
    """A line for each of the busiest frequencies among rows of bearings.h5."""
    channels_hz, counts = np.unique(rows["channel_hz"], return_counts=True)
    lines = []
    for channel_hz in np.sort(channels_hz[np.argsort(-counts)[:_CHANNELS_TOLD]]):
        own = rows[rows["channel_hz"] == channel_hz]
        at_once = np.median(np.unique(own["time_s"], return_counts=True)[1])
        lines.append(
            f"At {channel_hz / 1e6:.4f} MHz: {count(len(own), 'bearing')}, "
            + f"usually {at_once:.0f} at once, " * bool(at_once >= 2)
            + f"median SNR {np.median(own['snr_db']):.1f} dB, "
            f"median sigma {np.median(own['sigma_deg']):.2g}°"
        )
    more = len(channels_hz) - len(lines)
    return lines + [f"And {more} more frequencies"] * (more > 0)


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
