"""A simulated scene as dongles would deliver it."""

import numpy as np

from recordings.source import Source, to_complex


def samples_of(source: Source) -> np.ndarray:
    """All of a source as complex samples, shape (n_channels, n)."""
    kind = source.info.sample_type
    return np.concatenate([to_complex(block.raw, kind) for block in source.blocks()], axis=1)


def as_dongle(channel: np.ndarray, rng: np.random.Generator, late: int = 0) -> np.ndarray:
    """One channel in cu8, shape (n, 2), started `late` samples late and with a random phase."""
    rms = np.sqrt(np.mean(np.abs(channel[:100_000]) ** 2))
    turn = np.complex64(50 / rms * np.exp(2j * np.pi * rng.random()))
    values = (channel[late:] * turn).view(np.float32)
    values += 128  # 127.5, and a half so that truncation rounds
    return np.clip(values, 0, 255, out=values).astype(np.uint8).reshape(-1, 2)
