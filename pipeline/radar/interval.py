"""What flows between the radar's stages."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from dsp.band import SplitStretches
from dsp.clock.model import Clock
from dsp.radar.aligned import AlignedSamples
from dsp.radar.cancelling import Correlations
from dsp.radar.centroiding import Snapshots
from dsp.radar.mapping import Maps
from recordings.radar_tables import DETECTION, Scan, Status
from recordings.source import Block

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class RawInterval:
    """The source's blocks that hold an interval.

    Attributes
    ----------
    starts
        Each channel's first sample at the station's rate, the reference's first.
    delays : shape (n_surveillance,)
        The fraction of a sample by which each channel's direct path will still be late.
    clocks
        What is known of each surveillance channel's clock. On a separate one, `starts` and
        `delays` hold at the middle of the interval.
    split
        The station's samples, if they were taken from `blocks` along with other stations'.
    """

    blocks: list[Block]
    starts: list[int]
    delays: NDArray[np.float64]
    clocks: list[Clock | None]
    split: SplitStretches | None = None


@dataclass(slots=True)
class Interval:
    """One interval on its way through the stages.

    Each field after `raw` is the result of one stage, under the name of that stage's file. It is
    None until the stage has run, and again once no later step needs it.

    Attributes
    ----------
    row : shape (1,)
        Its `SCAN` row, which each stage fills in further.
    display : shape (n_ranges, n_dopplers)
    hits, detections
        `dsp.cfar.HIT` and `DETECTION` rows.
    weak
        `DETECTION` rows below the threshold, which are stored and kept with `detections`.
    snapshots
        What each element saw of the detections, likewise.
    """

    row: NDArray[Any]
    raw: RawInterval | None = None
    iq: AlignedSamples | None = None
    cancelled: Correlations | None = None
    maps: Maps | None = None
    display: NDArray[np.uint8] | None = None
    hits: NDArray[np.void] | None = None
    detections: NDArray[np.void] | None = None
    weak: NDArray[np.void] | None = None
    snapshots: Snapshots | None = None

    @property
    def skipped(self) -> bool:
        """Whether there is nothing to process."""
        return bool(self.row["status"][0] >= Status.SLIP)

    def as_scan(self) -> Scan:
        """What the tracker needs of a finished interval."""
        none = np.empty(0, DETECTION)
        return Scan(self.row, *(none if t is None else t for t in (self.detections, self.weak)))


def made(result: T | None) -> T:
    """An earlier stage's result, which the table of stages says is there."""
    assert result is not None, "the stage's `needs` must name all that it reads"
    return result
