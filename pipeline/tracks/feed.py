"""Turn stored scans into what the tracker takes, filling in what they leave unsaid."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.settings.tracks import TrackSettings
from recordings.radar_tables import Scan
from tracking.range_doppler.noise import GUESSES, Noise, estimate_noise

_SIGMA_BEARING_DEG = 3.0  # of a bearing that states none
_TO_SI = np.array([1, 1, 1, 1, 1, math.pi / 180, math.pi / 180])
_QUIET_SHARE, _QUIET_CLARITY = 0.2, 0.4
_BLOCK_SCANS, _BLOCK_DETECTIONS = 300, 30_000
_ENOUGH_SAMPLES = 200


class Look(NamedTuple):
    """The arguments of one `Tracker.step`."""

    time_s: float
    z: NDArray[np.float64]
    clarity: float


def _floors(meta: Mapping[str, Any], wavelength_m: float) -> NDArray[np.float64]:
    """Errors of range and Doppler that remain at any SNR.

    An echo fades and accelerates within an interval, and shares it with what cancellation left.
    """
    cpi_s = meta.get("cpi_s")
    if not cpi_s or not meta.get("rate_hz"):
        return np.array([1e-3, 1e-6])
    return np.array([5.0, math.hypot(0.02 / cpi_s, 0.05 * cpi_s / wavelength_m)])


def looks(
    scans: Iterable[Scan], settings: TrackSettings, meta: Mapping[str, Any], wavelength_m: float
) -> Iterator[Look]:
    """Each scan in SI units, with NaN for a sigma that neither it nor the settings state.

    A miss counts for nothing in a skipped interval, and for little in a silent programme.
    """
    floors = _floors(meta, wavelength_m)
    given = (settings.sigma_range_m, settings.sigma_doppler_hz)
    stand_ins = np.array([np.nan, np.nan, *given, np.nan, np.nan, _SIGMA_BEARING_DEG], np.float64)
    usual_hz = 0.0
    for scan in scans:
        z = np.ascontiguousarray(scan.detections).view(np.float64).reshape(-1, 8)[:, 1:]
        z = np.where(np.isfinite(z), z, stand_ins) * _TO_SI
        z[:, 2:4] = np.hypot(z[:, 2:4], floors)
        bandwidth_hz, clarity = float(scan.row["bandwidth_hz"][0]), 1.0
        if scan.skipped:
            z, clarity = z[:0], 0.0
        elif bandwidth_hz >= 0:
            usual_hz = max(bandwidth_hz, 0.995 * usual_hz)
            clarity = _QUIET_CLARITY if bandwidth_hz < _QUIET_SHARE * usual_hz else 1.0
        yield Look(scan.time_s, z, clarity)


def with_noise(stream: Iterable[Look], wavelength_m: float) -> Iterator[Look]:
    """Fill in unstated sigmas, estimated from a block of scans at a time until they are certain."""
    stream, noise = iter(stream), GUESSES[0]
    for look in stream:
        if not math.isnan(look.z[:, 2:4].sum()):
            yield look
            continue
        block = [look]
        if noise.n_samples < _ENOUGH_SAMPLES:
            block += _take_block(stream)
            found = estimate_noise([(item.time_s, item.z) for item in block], wavelength_m)
            noise = found if found and found.n_samples > noise.n_samples else noise
        yield from (item._replace(z=noise.fill(item.z)) for item in block)
    _announce(noise)


def _take_block(stream: Iterator[Look]) -> list[Look]:
    block, n_detections = [], 0
    for look in stream:
        block.append(look)
        n_detections += len(look.z)
        if len(block) >= _BLOCK_SCANS or (len(block) >= 30 and n_detections >= _BLOCK_DETECTIONS):
            break
    return block


def _announce(noise: Noise) -> None:
    if noise.n_samples:
        logging.getLogger(__name__).info(
            "Estimated the detections' noise at %.0f m and %.2f Hz; "
            "--sigma-range and --sigma-doppler set it.",
            *noise[:2],
        )
