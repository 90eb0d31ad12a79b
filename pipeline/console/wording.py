"""Counts and tables, as the commands print them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any


def count(number: int, noun: str) -> str:
    """``1 bearing`` or ``2 bearings``."""
    return f"{number} {noun}{'s' * (number != 1)}"


def aligned(rows: Mapping[str, object]) -> list[str]:
    """A line for each heading that has a text, with the texts in one column."""
    return [f"{name:<13} {text}" for name, text in rows.items() if text is not None]


def format_table(title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """A titled plain-text table. Floats get three figures; None and NaN are shown as a dash."""
    cells = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in cells
    ]
    return "\n".join([title, *lines, ""])


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:#.3g}".rstrip(".")
    return str(value)
