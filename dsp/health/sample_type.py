"""Notice that bytes are being read as the wrong type of number.

Each type leaves a mark. Floats have exponents that cluster. In 16 bits the high byte varies less
than the low one, whereas in 8 bits I and Q vary alike. And a signal is rare near the ends of its
range, so values that crowd there have the other signedness.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.checks import as_array

_READABLE = ("u1", "i1", "i2", "f4")
_FLOATS = {"cf32": "<f4", "cf64": "<f8", "cf32_be": ">f4"}
_USUAL_NON_FINITE = (0x7F800000, 0x7FC00000)  # IEEE 754's infinity and quiet NaN

# The rest are empirical. They trade missing a wrong type against doubting a right one.
_LEAST_SAMPLES = 1024
_LEAST_UNCLIPPED = 256  # words
_SANE_SIZES = 1e-16, 1e12  # random bits fall outside these more often than not
_SANE_SHARE = 0.98
_CLUSTER_OCTAVES, _CLUSTER_SHARE = 16, 0.9  # so many floats lie so near their median
_SIGN_SHARE = 0.8  # of high bytes that only repeat the low byte's sign, in a faint 16-bit signal
_HIGH_BYTE_RATIO, _HIGH_BYTE_MARGIN = 0.75, 4  # a high byte's size against the low byte's
_HISTOGRAM_DISTANCE = 0.2  # the sum of differences, over 8 bins, at which two are unlike
_CROWDING = 10  # a factor and a count, by which codes gather at one zero and not at the other


def better_sample_type(raw: ArrayLike) -> str | None:
    """The type that explains raw values, if their own does not.

    Parameters
    ----------
    raw : array_like, shape (n_channels, n, 2)
        I and Q as they were read: uint8, int8, int16 or float32.

    Returns
    -------
    str or None
        A name such as ``"cs16"``; ``""`` if no known type fits; None if their own fits, or if
        there are too few to judge.
    """
    raw = np.asarray(raw)
    if (code := raw.dtype.str[1:]) not in _READABLE:
        raise ValueError(f"raw must be uint8, int8, int16 or float32, got {raw.dtype}")
    raw = as_array("raw", raw, code, ("n_channels", "n", 2), allow_empty=True, contiguous=False)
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
    wide = {
        _wide_type(row.view(np.uint8)) if len(row) > _LEAST_UNCLIPPED else None for row in inside
    }
    return wide.pop() if wide in ({"cs16_be"}, {"cu16"}) else None


def hide_floats(scaled: NDArray[np.float32]) -> bool:
    """Whether values that were read as int32, and scaled to ±1, had the bits of float32."""
    bits = np.round(scaled.ravel() * 2.0**31).astype(np.int64).astype("<i4")
    return bits.size >= _LEAST_SAMPLES and bool(bits.any()) and _are_floats(bits.view("u1"), "<f4")


def _are_floats(data: NDArray[np.uint8], dtype: str) -> bool:
    values = data.view(dtype)
    if dtype == "<f4":  # a fault of the receiver, and not a sign of another type
        values = values[~np.isin(data.view("<u4") & 0x7FFFFFFF, _USUAL_NON_FINITE)]
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[values != 0].astype(float))
        sane = sizes[(sizes > _SANE_SIZES[0]) & (sizes < _SANE_SIZES[1])]
    if len(sane) <= _SANE_SHARE * len(sizes):
        return not len(sizes) and dtype == "<f4"
    octaves = np.log2(sane)
    return bool(np.mean(np.abs(octaves - np.median(octaves)) < _CLUSTER_OCTAVES) > _CLUSTER_SHARE)


def _size(data: NDArray[Any]) -> float:
    """The mean distance of signed bytes from 0 or -1."""
    return float(np.abs(data.view(np.int8) + 0.5).mean() - 0.5)


def _extends_sign(low: NDArray[np.uint8], high: NDArray[np.uint8]) -> bool:
    return bool(np.mean(high == 255 * (low >> 7)) > _SIGN_SHARE)


def _is_smaller(high_size: float, low_size: float) -> bool:
    return high_size < _HIGH_BYTE_RATIO * low_size - _HIGH_BYTE_MARGIN


def _wide_type(data: NDArray[np.uint8]) -> str | None:
    even, odd = data[::2], data[1::2]
    if _is_word(even, odd):
        return "cs16"
    if np.ptp(odd) and _is_smaller(_size(odd ^ 128), min(_size(even), _size(even ^ 128))):
        return "cu16"
    return "cs16_be" if _is_word(odd, even) else None


def _is_word(low: NDArray[np.uint8], high: NDArray[np.uint8]) -> bool:
    faint = _extends_sign(low, high) and _size(low) > 1
    padded = not low.any()  # eight bits moved to the top of sixteen
    return bool(faint or padded or (high.any() and _is_smaller(_size(high), _size(low))))


def _are_bytes(data: NDArray[np.uint8]) -> bool:
    """Whether even and odd bytes share one distribution, which is not flat."""
    even, odd = (
        np.bincount((lane + np.uint8(16)) >> 5, minlength=8) / len(lane)
        for lane in (data[::2], data[1::2])
    )
    alike = np.abs(even - odd).sum() < _HISTOGRAM_DISTANCE < np.abs(even - 1 / 8).sum()
    return bool(alike and not _extends_sign(data[::2], data[1::2]))


def _byte_type(data: NDArray[np.uint8]) -> str | None:
    """Signed or unsigned, by where the values gather, apart from the codes that clipping fills."""
    counts = np.bincount(data, minlength=256)
    near_zero, near_middle = (
        np.roll(counts, shift)[[1, 2, 3, 4, 5, -6, -5, -4, -3, -2]].sum() for shift in (0, 128)
    )
    if near_zero > _CROWDING * (near_middle + 1):
        return "cs8"
    return "cu8" if near_middle > _CROWDING * (near_zero + 1) else None
