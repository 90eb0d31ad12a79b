"""Read what a capture wrote with the sigmf package and NumPy alone."""

import json
from pathlib import Path

import numpy as np
import sigmf


def noise(n_samples: int, seed: int) -> np.ndarray:
    """Random cu8 samples, shape (n, 2), with no byte of zero."""
    return np.random.default_rng(seed).integers(1, 256, (n_samples, 2), np.uint8)


def read_capture(name: Path) -> tuple[dict, np.ndarray]:
    """Valid metadata, and raw samples of shape (n_channels, n, 2)."""
    meta_path = name.with_suffix(".sigmf-meta")
    meta = json.loads(meta_path.read_text())
    sigmf.validate.validate(meta)
    dtype = {"cu8": "u1", "ci8": "i1", "ci16_le": "<i2", "cf32_le": "<f4"}[
        meta["global"]["core:datatype"]
    ]
    values = np.fromfile(name.with_suffix(".sigmf-data"), dtype)
    return meta, values.reshape(-1, meta["global"]["core:num_channels"], 2).transpose(1, 0, 2)


def gaps(meta: dict) -> list[tuple[int, int]]:
    """Each gap's place in the file, and the number of samples that it stands for."""
    starts = [capture["core:sample_start"] for capture in meta["captures"]]
    missing = np.diff([capture["core:global_index"] for capture in meta["captures"]])
    return list(zip(starts[1:], (missing - np.diff(starts)).tolist(), strict=True))


def find(piece: np.ndarray, samples: np.ndarray) -> int:
    """Where in `samples` a run of random samples came from."""
    return samples.tobytes().index(piece.tobytes()) // samples[0].nbytes
