"""Stretches of samples that were saved in a SITE, each a SigMF recording named after its start."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from recordings.iq.sigmf_metadata import DATA, META
from recordings.iq.sigmf_writer import SigmfWriter
from recordings.source import Block, StreamInfo

SAMPLES_FOLDER = "samples"

_NAME = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z(-\d+)?", re.ASCII)


@dataclass(frozen=True, order=True, slots=True)
class SavedSamples:
    """One recording: when it was written, as Unix time, its size, and its path less the ending."""

    saved_s: float
    n_bytes: int
    stem: Path

    def remove(self) -> None:
        """Remove its files, the samples first."""
        for ending in (DATA, META):
            self.stem.with_suffix(ending).unlink(missing_ok=True)


def saved_samples(site: Path) -> list[SavedSamples]:
    """A SITE's recordings, oldest first. One that has been renamed is not listed."""
    folder, found = site / SAMPLES_FOLDER, []
    for meta in [] if folder.is_symlink() else folder.glob(f"*{META}"):
        if _NAME.fullmatch(meta.stem):
            with suppress(FileNotFoundError):
                stats = [path.lstat() for path in (meta, meta.with_suffix(DATA)) if path.exists()]
                n_bytes = sum(stat.st_size for stat in stats)
                found.append(SavedSamples(meta.stat().st_mtime, n_bytes, meta.with_suffix("")))
    return sorted(found)


def save_samples(site: Path, info: StreamInfo, blocks: Sequence[Block]) -> Path:
    """Write a recording, and return its metadata's path. A failure leaves nothing behind."""
    folder = site / SAMPLES_FOLDER
    folder.mkdir(exist_ok=True)
    start = f"{(info.start_utc or datetime.now(UTC)).astimezone(UTC):%Y-%m-%dT%H%M%SZ}"
    names = itertools.chain([start], (f"{start}-{number}" for number in itertools.count(2)))
    name = next(each for each in names if not any(folder.glob(f"{each}.*")))
    try:
        with SigmfWriter(folder / name, info) as writer:
            for block in blocks:
                writer.write(block)
    except BaseException:
        SavedSamples(0, 0, folder / name).remove()
        raise
    return writer.meta_path
