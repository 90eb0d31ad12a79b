"""The compact form in which a SITE stores its intervals. Nearly all that it leaves out is noise.

A display map keeps only the cells that stand out, and so deflates to a hundredth. The weak peaks
are left out once the tracker has had them. Scans, detections and tracks stay whole.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.facts import Facts
from recordings.radar_tables import DISPLAY_STEP_DB
from recordings.stage_file import Header, RowWriter, Table

#: Cells less than this far over a map's median are levelled. Noise alone passes it in one cell of
#: some hundreds, and an echo must be about 4 dB stronger to be detected.
LEVELLED_DB = 8.0
_MOST_KEPT = 0.02  # of a map's cells, which holds a map of FM to about 1.5 kB at any site
_STEP = round(1.0 / DISPLAY_STEP_DB)  # 1 dB, which is about what the eye tells apart on the page


@dataclass(frozen=True, kw_only=True)
class CompactFacts(Facts):
    """Whether a file's maps were levelled, or its weak peaks left out."""

    compact: bool = False


def compact_layout(header: Header, tables: Mapping[str, Table]) -> tuple[Header, dict[str, Table]]:
    """The header and tables of a file that is written through a `CompactWriter`."""
    tables = dict(tables)
    if "levels" in tables:
        tables["levels"] = replace(tables["levels"], compressed=True)
    if tables.keys() & {"levels", "weak"}:
        header = replace(header, meta=header.meta | CompactFacts(compact=True).as_meta())
    return header, tables


@dataclass(frozen=True, slots=True)
class CompactWriter:
    """A `RowWriter` that passes rows on in their compact form."""

    writer: RowWriter

    def append(self, table: str, rows: NDArray[Any]) -> None:
        """Add rows, shape (n, *row shape)."""
        if table == "levels":
            rows = np.array([levelled(levels) for levels in rows])
        elif table == "scans":
            rows = rows.copy()
            rows["n_weak"] = 0
        if table != "weak":
            self.writer.append(table, rows)

    def commit(self) -> None:
        """Let readers see the rows so far."""
        self.writer.commit()


def levelled(levels: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """A display map with its noise set to its median, and the other cells rounded to 1 dB."""
    below = np.cumsum(np.bincount(levels.ravel(), minlength=256)) / levels.size
    median, crowded = np.searchsorted(below, [0.5, 1 - _MOST_KEPT]).tolist()
    table = np.minimum((np.arange(256) + _STEP // 2) // _STEP * _STEP, 255).astype(np.uint8)
    table[: max(median + round(LEVELLED_DB / DISPLAY_STEP_DB), crowded + 1)] = median
    return table[levels]
