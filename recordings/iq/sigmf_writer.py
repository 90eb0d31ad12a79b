"""Write a stream as a SigMF recording that is readable at every moment."""

import contextlib
import errno
import json
from datetime import UTC, timedelta
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from recordings.atomic import replacing
from recordings.iq.sigmf_metadata import DATA, META
from recordings.source import SAMPLE_TYPES, Block, StreamInfo

_SIGMF_VERSION = "1.2.5"
_MOST_CAPTURES_INDENTED = 100  # indenting is slow, and the metadata is rewritten at each gap


class SigmfWriter:
    """Writes NAME.sigmf-meta and NAME.sigmf-data, in the stream's own sample type.

    The metadata is on disk before the first sample, and each gap is in it before the samples
    that follow the gap. Each block goes straight to the operating system, so a killed process
    loses only the block in hand. Closing a recording that holds no sample removes it.

    Attributes
    ----------
    n_written, n_lost, n_gaps
        Samples per channel on disk, samples per channel missing between them, and the gaps.
    """

    def __init__(self, name: Path, info: StreamInfo, *, force: bool = False) -> None:
        self.meta_path, self.data_path = self.paths(name, force=force)
        self.n_written = self.n_lost = self.n_gaps = 0
        self._info = info
        self._dtype = np.dtype(SAMPLE_TYPES[info.sample_type].dtype)
        self._next_sample = 0
        self._captures = [self._capture(0)]
        self._annotations: list[dict[str, Any]] = []
        self._write_metadata()
        self.data_path.unlink(missing_ok=True)
        self._file = self.data_path.open("wb", buffering=0)

    @staticmethod
    def paths(name: Path, *, force: bool) -> tuple[Path, Path]:
        """The metadata and data files for `name`; refuses a name that cannot or may not be used."""
        stem = name.name.removesuffix(META).removesuffix(DATA).removesuffix(".sigmf")
        if stem in ("", ".."):
            raise ValueError(f"{name} cannot name a recording; give a name such as flight")
        paths = name.with_name(stem + META), name.with_name(stem + DATA)
        if not name.parent.is_dir():
            raise ValueError(
                f"cannot write {paths[0]}: the folder {name.parent} does not exist; create it"
            )
        for path in paths:
            if path.exists() and not force:
                raise ValueError(
                    f"{path} exists; choose another name, or add --force to replace it"
                )
        return paths

    def write(self, block: Block) -> None:
        """Append a block, marking a gap if it starts after the end of the one before."""
        raw = block.raw
        if raw.shape[::2] != (self._info.n_channels, 2) or raw.dtype != self._dtype:
            raise ValueError(
                f"blocks must be {self._dtype} with shape ({self._info.n_channels}, n, 2), "
                f"got {raw.dtype} with shape {raw.shape}"
            )
        if block.first_sample < self._next_sample:
            raise ValueError(
                f"blocks must be in order: expected sample {self._next_sample} or later, "
                f"got {block.first_sample}"
            )
        if not raw.size:
            return
        try:
            if block.first_sample > self._next_sample:
                self._mark_gap(block.first_sample)
            pending = _interleave(raw).data
            while pending:
                pending = pending[self._file.write(pending) :]
        except OSError as error:
            self._trim()
            failure = OSError(self._failure(error))
            failure.errno = error.errno
            raise failure from error
        self.n_written += raw.shape[1]
        self._next_sample = block.end_sample

    def close(self) -> None:
        """Finish on a whole sample."""
        if self._file.closed:
            return
        self._trim()
        self._file.close()
        if not self.n_written:
            self.data_path.unlink(missing_ok=True)
            self.meta_path.unlink(missing_ok=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _trim(self) -> None:
        """Drop the part of a sample that an interrupted write left."""
        frame_bytes = 2 * self._dtype.itemsize * self._info.n_channels
        with contextlib.suppress(OSError):
            whole, spare = divmod(self._file.tell(), frame_bytes)
            self._next_sample += whole - self.n_written
            self.n_written = whole
            if spare:
                self._file.truncate(self._file.seek(whole * frame_bytes))

    def _failure(self, error: OSError) -> str:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        reason = "the disk is full" if full else (error.strerror or str(error)).lower()
        return (
            f"cannot write {self.data_path} past {self.n_written / self._info.rate_hz:.1f} s: "
            f"{reason}; free some space or write to another disk"
        )

    def _mark_gap(self, first_sample: int) -> None:
        if not self.n_written:
            self._captures = [self._capture(first_sample)]
        else:
            lost = first_sample - self._next_sample
            self.n_lost += lost
            self.n_gaps += 1
            self._captures.append(self._capture(first_sample))
            self._annotations.append(
                {
                    "core:sample_start": self.n_written,
                    "core:sample_count": 0,
                    "core:label": "gap",
                    "core:comment": f"{lost} samples were lost from every channel before this one",
                }
            )
        self._write_metadata()

    def _capture(self, first_sample: int) -> dict[str, Any]:
        capture: dict[str, Any] = {
            "core:sample_start": self.n_written,
            "core:global_index": int(first_sample),
        }
        if self._info.frequency_hz is not None:
            capture["core:frequency"] = float(self._info.frequency_hz)
        if self._info.start_utc is not None:
            time = self._info.start_utc + timedelta(seconds=first_sample / self._info.rate_hz)
            naive = time.astimezone(UTC).replace(tzinfo=None)
            capture["core:datetime"] = naive.isoformat(timespec="microseconds") + "Z"
        return capture

    def _write_metadata(self) -> None:
        info = self._info
        top: dict[str, Any] = {
            "core:datatype": info.sample_type,
            "core:version": _SIGMF_VERSION,
            "core:sample_rate": float(info.rate_hz),
            "core:num_channels": int(info.n_channels),
            "core:description": info.description,
            "core:recorder": "commensal",
        }
        if info.site is not None:
            lat, lon, height = map(float, info.site)
            top["core:geolocation"] = {"type": "Point", "coordinates": [lon, lat, height]}
        content = {"global": top, "captures": self._captures, "annotations": self._annotations}
        indent = 2 if len(self._captures) <= _MOST_CAPTURES_INDENTED else None
        with replacing(self.meta_path) as partial:
            partial.write_text(json.dumps(content, indent=indent) + "\n", encoding="utf-8")


def _interleave(raw: NDArray[Any]) -> NDArray[np.uint8]:
    """The bytes of `raw` with the channels taking turns."""
    by_sample = raw.transpose(1, 0, 2)
    if not by_sample.flags.c_contiguous:
        # Moving I and Q as one word is several times faster than NumPy's general copy.
        word = f"u{2 * raw.itemsize}"
        by_sample = np.empty(by_sample.shape[:2], word)
        for channel, row in enumerate(raw):
            by_sample[:, channel] = np.ascontiguousarray(row).view(word)[:, 0]
    return by_sample.reshape(-1).view(np.uint8)
