"""How files hold one I or Q value, and how that becomes one of the types that blocks hold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.source import SAMPLE_TYPES

_NATIVE = {np.dtype(kind.dtype): name for name, kind in SAMPLE_TYPES.items()}

#: A packed little-endian 24-bit integer, which NumPy has no type for.
INT24 = np.dtype([("low", "<u2"), ("high", "i1")])


@dataclass(frozen=True, slots=True)
class Encoding:
    """The type of one I or Q value in a file."""

    dtype: np.dtype[Any]

    @property
    def pair_bytes(self) -> int:
        """Size of one channel's sample."""
        return 2 * self.dtype.itemsize

    @property
    def sample_type(self) -> str:
        """The key of `SAMPLE_TYPES` that `decode` gives."""
        return _NATIVE.get(self.dtype.newbyteorder("<"), "cf32_le")

    def decode(self, values: NDArray[Any]) -> NDArray[Any]:
        """Stored values in `sample_type`; the same array if they are in it already."""
        if self.dtype == INT24:
            whole = values["high"].astype(np.float32) * 2**16 + values["low"]
            return whole / np.float32(2**23)
        if self.sample_type != "cf32_le" or self.dtype.kind == "f":
            with np.errstate(over="ignore", invalid="ignore"):  # reported as infinite samples
                return values.astype(SAMPLE_TYPES[self.sample_type].dtype, copy=False)
        half = 2.0 ** (8 * self.dtype.itemsize - 1)
        zero = half if self.dtype.kind == "u" else 0.0
        return ((values - zero) / half).astype(np.float32)


#: The sample types of headerless files, by the name that ``--format`` takes.
RAW_ENCODINGS = {
    name: Encoding(np.dtype(dtype))
    for name, dtype in {
        "cu8": "u1",
        "cs8": "i1",
        "cu16": "<u2",
        "cs16": "<i2",
        "cs16_be": ">i2",
        "cs32": "<i4",
        "cf32": "<f4",
        "cf32_be": ">f4",
        "cf64": "<f8",
    }.items()
}
