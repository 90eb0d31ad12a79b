"""Notice that bytes are being read as the wrong type of number.

Each type leaves a mark. Floats have exponents that cluster. In 16 bits the high byte varies less
than the low one, whereas in 8 bits I and Q vary alike. And a signal is rare near the ends of its
range, so values that crowd there have the other signedness.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_LEAST_SAMPLES = 1024
_FLOATS = {"cf32": "<f4", "cf64": "<f8", "cf32_be": ">f4"}
_USUAL_NON_FINITE = (0x7F800000, 0x7FC00000)


def better_sample_type(raw: NDArray[Any]) -> str | None:
    """The type that explains raw values, shape (n_channels, n, 2), if their own does not.

    Returns a name such as ``"cs16"``; ``""`` if no known type fits; None if their own fits.
    """
    raw = raw[[bool((row != row[:1]).any()) for row in raw.view(f"u{raw.itemsize}")]]
    raw = raw[:, : raw.shape[1] // 8 * 8]
    if not len(raw) or raw.shape[1] < _LEAST_SAMPLES:
        return None
    by_channel = [np.ascontiguousarray(row).reshape(-1).view(np.uint8) for row in raw]
    # The channels may have come from one file or from one file each.
    in_turn = np.ascontiguousarray(raw.transpose(1, 0, 2)).reshape(-1).view(np.uint8)
    if raw.dtype.kind == "f" and _are_floats(in_turn, "<f4"):
        return None
    for name, dtype in _FLOATS.items():
        if _are_floats(in_turn, dtype) or all(_are_floats(row, dtype) for row in by_channel):
            return name
    if raw.dtype.kind == "f":
        return _wide_type(in_turn) or (_byte_type(in_turn) if _are_bytes(in_turn) else None) or ""
    if raw.itemsize == 1:
        found = _wide_type(in_turn) or _byte_type(in_turn)
        return None if found == ("cu8" if raw.dtype.kind == "u" else "cs8") else found
    if all(map(_are_bytes, by_channel)):
        return _byte_type(in_turn)
    # Clipping leaves bytes that are small when read the other way round.
    words = [row.view("<i2") for row in by_channel]
    inside = [row[(row > row.min()) & (row < row.max())] for row in words]
    wide = {_wide_type(row.view(np.uint8)) if len(row) > 256 else None for row in inside}
    return wide.pop() if wide in ({"cs16_be"}, {"cu16"}) else None


def _are_floats(data: NDArray[np.uint8], dtype: str) -> bool:
    values = data.view(dtype)
    if dtype == "<f4":  # a fault of the receiver, and not a sign of another type
        values = values[~np.isin(data.view("<u4") & 0x7FFFFFFF, _USUAL_NON_FINITE)]
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[values != 0].astype(float))
        sane = sizes[(sizes > 1e-16) & (sizes < 1e12)]
    if len(sane) <= 0.98 * len(sizes):
        return not len(sizes) and dtype == "<f4"
    octaves = np.log2(sane)
    return bool(np.mean(np.abs(octaves - np.median(octaves)) < 16) > 0.9)


def _size(data: NDArray[Any]) -> float:
    """The mean distance of signed bytes from 0 or -1."""
    return float(np.abs(data.view(np.int8) + 0.5).mean() - 0.5)


def _extends_sign(low: NDArray[np.uint8], high: NDArray[np.uint8]) -> bool:
    return bool(np.mean(high == 255 * (low >> 7)) > 0.8)


def _wide_type(data: NDArray[np.uint8]) -> str | None:
    even, odd = data[::2], data[1::2]
    if _is_word(even, odd):
        return "cs16"
    if np.ptp(odd) and _size(odd ^ 128) < 0.75 * min(_size(even), _size(even ^ 128)) - 4:
        return "cu16"
    return "cs16_be" if _is_word(odd, even) else None


def _is_word(low: NDArray[np.uint8], high: NDArray[np.uint8]) -> bool:
    faint = _extends_sign(low, high) and _size(low) > 1
    padded = not low.any()  # eight bits moved to the top of sixteen
    return bool(faint or padded or (high.any() and _size(high) < 0.75 * _size(low) - 4))


def _are_bytes(data: NDArray[np.uint8]) -> bool:
    """Whether even and odd bytes share one distribution, which is not flat."""
    even, odd = (
        np.bincount((lane + np.uint8(16)) >> 5, minlength=8) / len(lane)
        for lane in (data[::2], data[1::2])
    )
    alike = np.abs(even - odd).sum() < 0.2 and np.abs(even - 1 / 8).sum() > 0.2
    return bool(alike and not _extends_sign(data[::2], data[1::2]))


def _byte_type(data: NDArray[np.uint8]) -> str | None:
    """Signed or unsigned, by where the values gather, apart from the codes that clipping fills."""
    counts = np.bincount(data, minlength=256)
    near_zero, near_middle = (
        np.roll(counts, shift)[[1, 2, 3, 4, 5, -6, -5, -4, -3, -2]].sum() for shift in (0, 128)
    )
    if near_zero > 10 * near_middle + 10:
        return "cs8"
    return "cu8" if near_middle > 10 * near_zero + 10 else None
