"""blah2's recording of a USRP: blocks of complex floats, reference and surveillance in turn.

The file does not store the block length. It shows in the samples, as the period of the step in
power between the channels or, where they are equally strong, as the lag at which the direct
signal repeats or the spacing of the breaks in the waveform.
"""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.iq.recording import CaptureSegment, Hints, Recording
from recordings.iq.region import Region

_log = logging.getLogger(__name__)

_PAIR_BYTES = 8
_SHORTEST, _LONGEST = 16, 1 << 16
_PROBE_SAMPLES = 1 << 20
# What each test of a block length must reach. All are empirical: lower finds the blocks of more
# files unaided, and takes a wrong length more often.
_LEAST_CONTRAST = 0.2
_LEAST_COHERENCE = 0.1
_LEAST_SIGMAS = 8.0
_LAGS_TRIED = 48  # bounds the time taken


def read_usrp(path: Path, hints: Hints) -> Recording:
    """Open a .usrp.iq file."""
    file = Region.of(path)
    length = hints.block_samples or _measure_block(file)
    turn_bytes = 2 * length * _PAIR_BYTES
    turns, spare = divmod(file.size, turn_bytes)
    n_samples = turns * length + max(0, spare // _PAIR_BYTES - length)
    if spare and n_samples:
        _log.warning(
            f"{path} is cut in the middle of a block; using the {n_samples} samples before the cut"
        )

    def read(offset: int, n: int) -> NDArray[Any]:
        first, skip = divmod(offset, length)
        blocks = np.empty((-(-(skip + n) // length), 2, length, 2), "<f4")
        held = min(blocks.nbytes, file.size - first * turn_bytes) // 4
        file.fill(first * turn_bytes, blocks.reshape(-1)[:held])
        return blocks.transpose(1, 0, 2, 3).reshape(2, -1, 2)[:, skip : skip + n]

    return Recording(
        description=f"blah2 USRP recording {path.name} (blocks of {length})",
        n_channels=2,
        sample_type="cf32_le",
        segments=[CaptureSegment(0, n_samples, read)],
    )


def _measure_block(file: Region) -> int:
    stored = np.empty(min(_PROBE_SAMPLES, file.size // _PAIR_BYTES), "<c8")
    file.fill(0, stored)
    samples = np.where(np.isfinite(stored), stored, 0).astype(np.complex128)
    lengths = np.arange(_SHORTEST, min(_LONGEST, len(samples) // 8) + 1)
    length = None
    if len(lengths) and samples.any():
        samples -= samples.mean()
        guesses = (measure(samples, lengths) for measure in (_by_power, _by_coherence, _by_seams))
        length = next(filter(None, guesses), None)
    if length is None:
        raise ValueError(
            f"cannot measure the block length of {file.name}; give it with --usrp-block "
            "(the USRP's samples per packet, such as 2040)"
        )
    return length


def _by_power(samples: NDArray[np.complex128], lengths: NDArray[np.intp]) -> int | None:
    """The length at which alternate blocks differ most in level."""
    level = np.abs(samples)
    running = np.concatenate([[0.0], np.cumsum(level - level.mean())])
    # With S the running sum, block sums of alternating sign add up to 2 (S[L] - S[2L] + ...).
    contrast = np.empty(len(lengths))
    for index, length in enumerate(lengths):
        edges = running[: len(samples) // (2 * length) * 2 * length + 1 : length]
        steps = 2 * (edges[1::2].sum() - edges[2::2].sum()) + edges[-1]
        contrast[index] = abs(steps) / ((len(edges) - 1) * length)
    best = int(np.argmax(contrast))
    return int(lengths[best]) if contrast[best] > _LEAST_CONTRAST * level.mean() else None


def _by_coherence(samples: NDArray[np.complex128], lengths: NDArray[np.intp]) -> int | None:
    """Among the lags at which the stream repeats, the one that gives the most alike channels."""
    spectrum = np.abs(np.fft.fft(samples, 2 * len(samples)))
    # Partial whitening keeps a narrow signal's broad correlation peak from hiding the lag.
    repeats = np.abs(np.fft.ifft(spectrum))[lengths]
    candidates = lengths[np.argsort(repeats)[-_LAGS_TRIED:]]
    scores = [
        _coherence(samples, int(length)) - _coherence(samples[length:], int(length))
        for length in candidates
    ]
    best = int(np.argmax(scores))
    return int(candidates[best]) if scores[best] > _LEAST_COHERENCE else None


def _by_seams(samples: NDArray[np.complex128], lengths: NDArray[np.intp]) -> int | None:
    """The spacing at which a smooth waveform jumps."""
    jumps = np.abs(np.diff(samples))
    jumps = (jumps - jumps.mean()) / (jumps.std() or 1.0)
    seams = (jumps[length - 1 :: length] for length in lengths)
    sigmas = [seam.sum() / len(seam) ** 0.5 for seam in seams]
    best = int(np.argmax(sigmas))
    return int(lengths[best]) if sigmas[best] > _LEAST_SIGMAS else None


def _coherence(samples: NDArray[np.complex128], length: int) -> float:
    """How alike each even block is to the odd one after it, from 0 to 1."""
    blocks = samples[: len(samples) // (2 * length) * 2 * length].reshape(-1, 2, length)
    even, odd = blocks[:, 0].ravel(), blocks[:, 1].ravel()
    return float(abs(np.vdot(even, odd)) / (np.linalg.norm(even) * np.linalg.norm(odd) or 1.0))
