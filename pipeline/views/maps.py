"""Display maps: held over time, and packed small enough to travel in a page."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
from numpy.typing import NDArray

from pipeline.spans.joined import JoinedMaps
from pipeline.views.parts import MapsView
from recordings.radar_facts import MapAxes
from recordings.radar_tables import DISPLAY_STEP_DB
from recordings.site_rows import LEVELLED_DB, CompactFacts
from recordings.stage_file import StageReader

Levels = NDArray[np.uint8]

#: Dark to light, and cold, so that the warm colours of tracks stand out on it.
MAP_COLOURS = ("#0a1020", "#14274e", "#1b4f86", "#1f84a5", "#3fbdb1", "#a4e8c6", "#f6fff2")
TRACK_COLOURS = (
    *("#ffa94d", "#ff6b9d", "#ffe066", "#c792ff"),
    *("#ff6b57", "#b5e655", "#f7a8ff", "#e0b487"),
)

_READ_MAPS = 32  # at a time, which bounds memory
_SAMPLES = 6  # frames from which the size and the peak of them all are judged
_BUDGET_USED, _POOL_GROWTH = 0.9, 1.2  # empirical: a guess that fits spares a second pass
_SINGLE_STEP_DB, _POOLED_STEP_DB = 0.5, 1.0  # coarser levels pack smaller
_NOISE_SHARE = 0.85  # of a pooled map's cells; they are levelled, which buys finer steps of time


def held(display: StageReader, start: int, stop: int) -> Levels:
    """The strongest level of each cell over intervals `start` to `stop`, shape (range, Doppler)."""
    result = np.zeros(display.read("levels", 0, 0).shape[1:], np.uint8)
    for first in range(start, stop, _READ_MAPS):
        levels = display.read("levels", first, min(first + _READ_MAPS, stop))
        np.maximum(result, levels.max(axis=0, initial=0), out=result)
    return result


def pooled(display: StageReader, pool: int) -> Iterator[Levels]:
    """Every map of a run, each `pool` in a row held as one."""
    for start in range(0, display.count("levels"), pool):
        yield held(display, start, start + pool)


def _sampled(display: StageReader, start: int, pool: int) -> list[Levels]:
    starts = np.linspace(start, max(display.count("levels") - pool, start), _SAMPLES).astype(int)
    return [held(display, first, first + pool) for first in np.unique(starts).tolist()]


def describe_maps(display: StageReader, start: int) -> MapsView:
    """The maps' axes and shape, and a level that strong echoes reach from interval `start` on."""
    samples = _sampled(display, start, 1)
    peaks = [int(levels.max()) for levels in samples if levels.any()]
    return MapsView(
        **asdict(MapAxes.of(display.header)),
        shape=samples[0].shape,
        step_db=DISPLAY_STEP_DB,
        peak_db=float(np.median(peaks or [0])) * DISPLAY_STEP_DB,
        note=_note(display),
    )


def _note(display: StageReader) -> str | None:
    """What a SITE's maps lack."""
    notes = []
    if CompactFacts.of(display.header).compact:
        notes.append(f"Cells within {LEVELLED_DB:g} dB of the noise are drawn level.")
    if isinstance(display, JoinedMaps) and len(display.maps) < len(display.shares):
        notes.append("Where a run's maps have been dropped, the map is blank.")
    return " ".join(notes) or None


def deflated(levels: Levels, step_db: float = DISPLAY_STEP_DB) -> bytes:
    """A map in zlib's format, after rounding to `step_db`."""
    step = round(step_db / DISPLAY_STEP_DB)
    rounded = (np.minimum(levels, 255 - step // 2) + step // 2) // step * step
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # noise has no repeats worth searching for
    return packer.compress(rounded.tobytes()) + packer.flush()


def packed_run(
    display: StageReader, budget: int, least_pool: int
) -> tuple[int, list[bytes], bytes]:
    """A run's maps in `budget` bytes: the intervals per frame, the frames and the max-hold."""
    count, pool = display.count("levels"), least_pool
    while pool < count:
        sizes = [len(_packed(m, pool)) for m in _sampled(display, 0, min(pool, _READ_MAPS))]
        if np.mean(sizes) * count / pool < _BUDGET_USED * budget:
            break
        pool = math.ceil(pool * _POOL_GROWTH)
    while True:
        frames, size, whole = [], 0, held(display, 0, 0)
        for levels in pooled(display, pool):
            frames.append(_packed(levels, pool))
            np.maximum(whole, levels, out=whole)
            size += len(frames[-1])
            if size > budget and pool < count:
                pool *= 2  # the samples were not typical
                break
        else:
            return pool, frames, deflated(whole)


def _packed(levels: Levels, pool: int) -> bytes:
    if pool == 1:
        return deflated(levels, _SINGLE_STEP_DB)
    floor = np.uint8(np.quantile(levels[::2, ::2], _NOISE_SHARE))
    return deflated(np.maximum(levels, floor), _POOLED_STEP_DB)
