"""The receivers, transmitters and carriers that are fused, and their places in metres."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from numerics.constants import SPEED_OF_LIGHT_MPS
from tracking.fusion.model import N_MOTION, PATH_RECORD, Records
from tracking.gaussian import Floats
from tracking.geodesy import LocalFrame

Place = tuple[float, float, float]

#: One bit of a row's ``paths`` for each.
MAX_PATHS = 64
#: Ends nearer to each other than this add no geometry; it is about a range cell of FM.
SAME_PLACE_M = 1000.0
_RECENT_S, _RECENT_SCANS = 3.0, 2  # whichever is longer; a fade of FM lasts about that long


@dataclass(frozen=True, kw_only=True, slots=True)
class Feed:
    """One receiver's detections on one carrier. Each of its transmitters makes a path.

    Attributes
    ----------
    rx, transmitters
        Latitude [deg], longitude [deg] and height [m]. Several transmitters are a
        single-frequency network, whose echoes share the map.
    arrivals_m
        For a network, the ranges at which its direct signals were seen, strongest first.
    clock
        Feeds with one number share a clock. The first feed's is taken to be right.
    step_s, cpi_s
        The time between scans, and an interval's length. Only detections from this radar have the
        latter; others are taken at their word.
    range_cell_m
        The speed of light over the sample rate, if that is known.
    shares_alignment
        Whether its zero of range was set together with the other such feeds of its clock.
    notch_hz, max_doppler_hz, max_range_m
        Half the width of the blind zone at zero Doppler, and the map's extent.
    sigmas
        The noise [m, Hz] of detections that state none; by default it is estimated.
    """

    frequency_hz: float
    rx: Place
    transmitters: tuple[Place, ...]
    arrivals_m: tuple[float, ...] = ()
    clock: int = 0
    step_s: float = 1.0
    cpi_s: float | None = None
    range_cell_m: float | None = None
    shares_alignment: bool = False
    notch_hz: float = 0.0
    max_doppler_hz: float = math.inf
    max_range_m: float = math.inf
    sigmas: tuple[float | None, float | None] = (None, None)

    def __post_init__(self) -> None:
        if not (0 < self.frequency_hz < math.inf and 0 < self.step_s < math.inf):
            raise ValueError(
                "a feed needs a positive, finite frequency_hz and step_s, "
                f"got {self.frequency_hz} and {self.step_s}"
            )
        if not self.transmitters or not np.isfinite([self.rx, *self.transmitters]).all():
            raise ValueError("a feed needs the positions of its receiver and of a transmitter")

    @property
    def wavelength_m(self) -> float:
        """The carrier's."""
        return SPEED_OF_LIGHT_MPS / self.frequency_hz


def ground_frame(feeds: Sequence[Feed]) -> LocalFrame:
    """The frame of all states, whose origin is on the ellipsoid under the first receiver."""
    return LocalFrame(*feeds[0].rx[:2])


def lay_out_paths(feeds: Sequence[Feed]) -> Records:
    """A `PATH_RECORD` for each transmitter of each feed, in order.

    In a state, the motion is followed by each path's range bias, each receiver's error of heading,
    and each clock's offset but the first.
    """
    ends = [(k, feed, tx) for k, feed in enumerate(feeds) for tx in feed.transmitters]
    if not 0 < len(ends) <= MAX_PATHS:
        raise ValueError(f"fusion takes from 1 to {MAX_PATHS} paths, got {len(ends)}")
    frame, paths = ground_frame(feeds), np.zeros(len(ends), PATH_RECORD)
    receivers = list(dict.fromkeys((feed.rx, feed.clock) for feed in feeds))
    clocks = list(dict.fromkeys(feed.clock for feed in feeds))[1:]
    first_heading = N_MOTION + len(paths)
    for number, (path, (k, feed, tx)) in enumerate(zip(paths, ends, strict=True)):
        path["rx"], path["tx"] = frame.to_enu(*feed.rx), frame.to_enu(*tx)
        path["east"], path["north"] = _level_axes(frame, feed.rx)
        path["notch_mps"] = feed.notch_hz * feed.wavelength_m
        path["max_rate_mps"] = feed.max_doppler_hz * feed.wavelength_m
        path["max_range_m"], path["feed"], path["bias"] = feed.max_range_m, k, N_MOTION + number
        path["recent_s"] = max(_RECENT_S, _RECENT_SCANS * feed.step_s)
        path["heading"] = first_heading + receivers.index((feed.rx, feed.clock))
        later = feed.clock in clocks
        path["clock"] = first_heading + len(receivers) + clocks.index(feed.clock) if later else -1
    pairs = np.column_stack([same_places(paths["rx"]), same_places(paths["tx"])])
    paths["baseline"] = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
    paths["shift"], paths["used"] = -1, True
    return paths


def _level_axes(frame: LocalFrame, place: Place) -> Floats:
    """East and north at a place, shape (2, 3)."""
    steps = LocalFrame(*place).from_enu(np.eye(3)[:2])
    return frame.to_enu(*steps) - frame.to_enu(*place)


def same_places(points_m: Floats) -> Records:
    """For each point, the index of the first that is at much the same place."""
    apart_m = np.linalg.norm(points_m[:, None, :2] - points_m[None, :, :2], axis=-1)
    first = np.argmax(apart_m < SAME_PLACE_M, axis=1)
    for k in range(len(first)):
        first[k] = first[first[k]]
    return first


def count_baselines(paths: Records, present: Records) -> Records:
    """How many distinct baselines each row of a mask over the paths, shape (k, n_paths), has."""
    which = paths["baseline"][:, None] == np.arange(len(paths))
    return (present @ which).sum(axis=-1)
