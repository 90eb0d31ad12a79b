"""Damage a file as disks and copies do: cut it short, or change one byte."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np


def damaged_in_turn(path: Path, n_cuts: int, n_changes: int, seed: int) -> Iterator[str]:
    """Damage a file in one way after another, yielding a description of each, and restore it.

    Half of the changes fall on bytes that are not zero, since much of a small file is unused.
    """
    whole, rng = path.read_bytes(), np.random.default_rng(seed)
    used = np.flatnonzero(np.frombuffer(whole, np.uint8))
    try:
        for size in np.linspace(0, len(whole), n_cuts + 1)[:-1] + rng.random() * 100:
            path.write_bytes(whole[: int(size)])
            yield f"{path.name} cut to {int(size)} bytes"
        for i in range(n_changes):
            at = int(rng.choice(used) if i % 2 else rng.integers(len(whole)))
            value = whole[at] ^ int(rng.integers(1, 256))
            path.write_bytes(whole[:at] + bytes([value]) + whole[at + 1 :])
            yield f"{path.name} with {value} at byte {at}"
    finally:
        path.write_bytes(whole)
