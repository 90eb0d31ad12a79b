"""What a stage file holds: its header, and the layout of its tables."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import DTypeLike

#: Checksums and compression left this as it was, since every release can read such files.
FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True, slots=True)
class Header:
    """Where a stage's result came from.

    Attributes
    ----------
    source
        Identity of the recording or log at the head of the chain.
    lineage
        Identity of each earlier stage's result, by stage name, oldest first.
    settings
        The settings of this stage and all earlier ones, by configuration key.
    meta
        Facts that later stages need, such as the carrier and the start time. JSON values only.
    """

    stage: str
    source: str
    lineage: dict[str, str] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    meta: dict[str, Any] = field(default_factory=dict)

    @property
    def identity(self) -> str:
        """Equal for results made from the same input with the same settings."""
        recipe = json.dumps([self.stage, self.source, self.lineage, self.settings], sort_keys=True)
        return hashlib.sha256(recipe.encode()).hexdigest()[:16]

    def derive(
        self, stage: str, settings: Mapping[str, Any], meta: Mapping[str, Any] | None = None
    ) -> "Header":
        """The header of a stage that reads this one."""
        return Header(
            stage=stage,
            source=self.source,
            lineage={**self.lineage, self.stage: self.identity},
            settings={**self.settings, **settings},
            meta={**self.meta, **(meta or {})},
        )


@dataclass(frozen=True, slots=True)
class Table:
    """The layout of one row: a fixed-size type, often structured, and a shape.

    `units` describes a plain array; a structured row carries its units in its field names.
    A `compressed` table deflates each row by itself, which suits rows of a kilobyte or more.
    """

    dtype: DTypeLike
    shape: tuple[int, ...] = ()
    units: str = "in the field names"
    compressed: bool = False
