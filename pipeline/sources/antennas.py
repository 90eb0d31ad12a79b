"""From the text of ``--array`` to element positions, and any calibration."""

import logging
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipeline.settings.base import positive
from recordings.antennas import Antennas, read_antennas
from recordings.stations import megahertz

logger = logging.getLogger(__name__)

_FORMS = "ring:RADIUS or line:SPACING in metres, or a file of positions"
_MOST_DETUNING = 0.02  # a metre more of one cable then turns its phase by about 4° at 100 MHz


def element_positions(layout: str, n_elements: int) -> NDArray[np.float64]:
    """East and north of each element [m], shape (n_elements, 2). On a vehicle, right and ahead.

    ``ring:R`` starts at north and runs clockwise. ``line:D`` faces north and runs from west to
    east. Anything else names a file with one row of ``east_m, north_m`` for each element.
    """
    antennas = _layouts(layout, n_elements)[0]
    if antennas.gains is not None:
        logger.warning(
            f"the phases and gains in {layout} serve the radar alone; here, give --calibration"
        )
    return antennas.positions_m


def antennas_at(layout: str, n_elements: int, frequency_hz: float) -> Antennas:
    """The same positions, with a file's calibration for the frequency nearest to this one."""
    antennas = min(
        _layouts(layout, n_elements), key=lambda each: abs((each.frequency_hz or 0) - frequency_hz)
    )
    if abs((antennas.frequency_hz or frequency_hz) / frequency_hz - 1) > _MOST_DETUNING:
        logger.warning(
            f"{layout} was calibrated at {megahertz(antennas.frequency_hz or 0)}, and this station "
            f"is at {megahertz(frequency_hz)}; phases change with frequency, so score this run too"
        )
    return antennas


def check_layout(layout: str) -> None:
    """Refuse a layout that no number of elements would suit."""
    if not Path(layout).is_file():
        _layouts(layout, 2)


def _layouts(layout: str, n_elements: int) -> list[Antennas]:
    if n_elements < 2:
        raise ValueError(f"--array needs at least 2 antenna channels, and there is {n_elements}")
    shape, colon, size = layout.strip().lower().partition(":")
    if not (colon and shape in ("ring", "line")):
        if not Path(layout).is_file():
            raise ValueError(f"--array must be {_FORMS}, and there is no file {layout}")
        return read_antennas(Path(layout), n_elements)
    try:
        size_m = positive(1e4)(size.removesuffix("m"))
    except ValueError:
        raise ValueError(
            f"--array needs a size in metres, like {shape}:0.3, got {layout}"
        ) from None
    index = np.arange(n_elements)
    if shape == "line":
        return [Antennas(np.column_stack([(index - index.mean()) * size_m, np.zeros(n_elements)]))]
    angle = 2 * np.pi * index / n_elements
    return [Antennas(size_m * np.column_stack([np.sin(angle), np.cos(angle)]))]
