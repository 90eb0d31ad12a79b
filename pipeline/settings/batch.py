"""Settings of a batch."""

from dataclasses import dataclass

from pipeline.settings.base import Settings, integer, number, setting


@dataclass(frozen=True, kw_only=True)
class BatchSettings(Settings):
    """How recordings are grouped and split. Neither changes a track."""

    split_s: float = setting(
        60.0,
        number(1, 3600),
        "Length of the parts that workers take.",
        key="split",
        metavar="SECONDS",
    )
    files_each: int = setting(
        1, integer(1, 64), "How many files in a row make one recording, reference first."
    )
