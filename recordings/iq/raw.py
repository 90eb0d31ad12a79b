"""Headerless files: nothing but samples, with the channels taking turns."""

import logging
from pathlib import Path

import numpy as np

from recordings.iq.encoding import RAW_ENCODINGS, Encoding
from recordings.iq.names import read_name
from recordings.iq.recording import Hints, Recording, interleaved
from recordings.iq.region import Region

_PROBE_SAMPLES = 1 << 16
_MOST_CHANNELS_MEASURED = 8
# What counts as evidence of interleaving, and of a single channel. All are empirical: lower
# decides more files unaided, and decides wrongly more often.
_LEAST_PATTERN, _CHANCE_SIGMAS = 0.03, 4
_LEAST_CORRELATION = 0.1
_OVERSAMPLED, _AS_ALIKE = 0.8, 0.05  # correlation with the next sample, and its margin
_AS_STRONG = 0.9  # a multiple of the true period shows the same pattern, so the shortest is taken


def read_raw(path: Path, format: str, hints: Hints) -> Recording:
    """Open a file of one of the `RAW_ENCODINGS`."""
    file, encoding = Region.of(path), RAW_ENCODINGS[format]
    program = read_name(path.name).one_channel_program
    n_channels = hints.channels or (1 if program else hints.default_channels)
    if hints.channels is None and n_channels > 1:
        n_channels = _measure_channels(file, encoding) or n_channels
        layout = f"{n_channels} interleaved channels" if n_channels > 1 else "one channel"
        logging.getLogger(__name__).info(
            f"Reading {path.name} as {layout}; --channels changes that"
        )
    return Recording(
        description=f"{program or 'raw'} {format} file {path.name}",
        n_channels=n_channels,
        sample_type=encoding.sample_type,
        segments=[interleaved(file, encoding, n_channels)],
    )


def read_rspduo(path: Path, hints: Hints) -> Recording:
    """Open blah2's recording of an RSPduo: two channels of 16 bits."""
    encoding = RAW_ENCODINGS["cs16"]
    return Recording(
        description=f"blah2 RSPduo recording {path.name}",
        n_channels=2,
        sample_type=encoding.sample_type,
        segments=[interleaved(Region.of(path), encoding, 2)],
    )


def _measure_channels(file: Region, encoding: Encoding) -> int | None:
    """The number of channels, where the samples show it.

    Channels differ in power and phase, so with M of them taking turns the power of a sample, and
    its product with the next, follow a pattern of period M. One oversampled channel may have
    a pattern too, from a resampler or from a tone and its image. But there each sample is like its
    neighbour, and no more like the one M later.
    """
    total = file.size // encoding.pair_bytes
    count = min(total, _PROBE_SAMPLES)
    if count < _PROBE_SAMPLES // 16:
        return None
    middle = file.part((total - count) // 2 * encoding.pair_bytes, count * encoding.pair_bytes)
    raw = interleaved(middle, encoding, 1).read(0, count)[0]
    samples = np.where(np.isfinite(raw), raw, 0).astype(np.float64).view(np.complex128)[:, 0]
    samples -= samples.mean()
    samples /= samples.std() or 1.0
    products = np.stack([samples[:-1] * samples[:-1].conj(), samples[1:] * samples[:-1].conj()])
    patterns = {}
    for period in range(2, _MOST_CHANNELS_MEASURED + 1):
        turns = products[:, : (count - 1) // period * period].reshape(2, -1, period)
        patterns[period] = float(np.sqrt(turns.mean(axis=1).var(axis=1).sum()))
    strongest = max(patterns.values())
    chance = _CHANCE_SIGMAS * products.std() * np.sqrt(_MOST_CHANNELS_MEASURED / count)
    neighbours = abs(products[1].mean())
    if strongest > max(_LEAST_PATTERN, chance):
        period = min(period for period, depth in patterns.items() if depth > _AS_STRONG * strongest)
        in_turn = abs(np.vdot(samples[:-period], samples[period:])) / (count - period)
        smooth = neighbours > max(_OVERSAMPLED, in_turn - _AS_ALIKE)
        return 1 if smooth else period
    return 1 if neighbours > _LEAST_CORRELATION else None
