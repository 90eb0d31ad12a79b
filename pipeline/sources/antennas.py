"""From the text of ``--array`` to element positions."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipeline.settings.base import positive
from recordings.text import read_table

_FORMS = "ring:RADIUS or line:SPACING in metres, or a file of positions"
_COLUMNS = {
    "east_m": ["east_m", "east", "right_m", "right", "x_m", "x"],
    "north_m": ["north_m", "north", "ahead_m", "ahead", "y_m", "y"],
}


def element_positions(layout: str, n_elements: int) -> NDArray[np.float64]:
    """East and north of each element [m], shape (n_elements, 2). On a vehicle, right and ahead.

    ``ring:R`` starts at north and runs clockwise. ``line:D`` faces north and runs from west to
    east. Anything else names a file with one row of ``east_m, north_m`` for each element.
    """
    if n_elements < 2:
        raise ValueError(f"--array needs at least 2 antenna channels, and there is {n_elements}")
    shape, colon, size = layout.strip().lower().partition(":")
    if not (colon and shape in ("ring", "line")):
        return _from_file(Path(layout), n_elements)
    try:
        size_m = positive(1e4)(size.removesuffix("m"))
    except ValueError:
        raise ValueError(
            f"--array needs a size in metres, like {shape}:0.3, got {layout}"
        ) from None
    index = np.arange(n_elements)
    if shape == "line":
        return np.column_stack([(index - index.mean()) * size_m, np.zeros(n_elements)])
    angle = 2 * np.pi * index / n_elements
    return size_m * np.column_stack([np.sin(angle), np.cos(angle)])


def _from_file(path: Path, n_elements: int) -> NDArray[np.float64]:
    if not path.is_file():
        raise ValueError(f"--array must be {_FORMS}, and there is no file {path}")
    table = read_table(path, _COLUMNS, required=list(_COLUMNS), unnamed=list(_COLUMNS))
    if len(table) != n_elements:
        raise ValueError(
            f"{path} has {len(table)} positions for {n_elements} antenna channels; "
            "give one row for each, in channel order"
        )
    positions = np.column_stack([table.numbers(name) for name in _COLUMNS])
    if len(np.unique(positions, axis=0)) < n_elements:
        raise ValueError(f"{path} puts two antennas in one place; give each its own position")
    return positions
